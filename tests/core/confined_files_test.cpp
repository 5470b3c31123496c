// What ordinary programs do to files, besides reading and writing them.

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>

#include <csignal>
#include <thread>

#include "libcore/process/tree.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

constexpr std::time_t long_ago = 1'000'000'000;

/// Tries each way to change the mode, owner or times of a file, and returns how many worked.
int change_in_every_way(const std::string& path) {
  const auto* name = path.c_str();
  const std::filesystem::path whole{path};
  const internal::unique_fd file{::open(name, O_RDONLY)};
  const internal::unique_fd folder{::open(whole.parent_path().c_str(), O_PATH)};
  const auto leaf = whole.filename();
  const auto by_proc = "/proc/self/fd/" + std::to_string(file.get());
  const std::array<timespec, 2> times{{{long_ago, 0}, {long_ago, 0}}};
  const auto group = ::getegid();
  const std::array results{
      ::chmod(name, 0700),
      ::chmod(by_proc.c_str(), 0700),
      ::fchmod(file.get(), 0700),
      ::fchmodat(folder.get(), leaf.c_str(), 0750, 0),
      ::chown(name, -1, group),
      ::fchown(file.get(), -1, group),
      ::fchownat(file.get(), "", -1, group, AT_EMPTY_PATH),
      ::futimens(file.get(), nullptr),
      ::chdir(whole.parent_path().c_str()) + ::utimensat(AT_FDCWD, leaf.c_str(), times.data(), 0)};
  return static_cast<int>(std::ranges::count(results, 0));
}

constexpr int every_way = 9;
const task change_attributes{"change_attributes", change_in_every_way};

/// Swaps a link between two files while changing the mode of what it leads to.
const task change_through_moving_link{
    "change_through_moving_link", [](const strings& link_and_targets) {
      const auto& link = link_and_targets[0];
      const std::jthread swapper{[&](const std::stop_token& stop) {
        for (std::size_t turn = 0; !stop.stop_requested(); ++turn) {
          std::filesystem::create_symlink(link_and_targets[1 + turn % 2], link + ".new");
          std::filesystem::rename(link + ".new", link);
        }
      }};
      for (int allowed = 0, refused = 0; allowed < 20 || refused < 20;) {
        if (::chmod(link.c_str(), 0700) == 0) {
          ++allowed;
        } else if (errno == EPERM) {
          ++refused;
        }
      }
    }};

/// Changes the first file's mode while signals interrupt the call, and reuses its descriptor at
/// once.
const task change_while_interrupted{
    "change_while_interrupted", [](const strings& two) {
      struct sigaction interrupting{};
      interrupting.sa_handler = [](int) {};
      ::sigaction(SIGALRM, &interrupting, nullptr);
      const internal::unique_fd meant{::open(two[0].c_str(), O_RDONLY)};
      const internal::unique_fd other{::open(two[1].c_str(), O_RDONLY)};
      const internal::unique_fd number{::dup(other.get())};
      for (int interruptions = 0, round = 0; interruptions < 500; ++round) {
        const itimerval soon{{}, {0, 1L << (round % 12)}};
        ::dup2(meant.get(), number.get());
        ::setitimer(ITIMER_REAL, &soon, nullptr);
        if (::fchmod(number.get(), 0600) == 0) continue;
        if (errno != EINTR) return errno;
        ++interruptions;
        ::dup2(other.get(), number.get());
        std::this_thread::sleep_for(200us);
      }
      return 0;
    }};

const task bad_attribute_calls{
    "bad_attribute_calls", [](const std::string& folder) {
      const auto error_of = [](long status) { return status >= 0 ? 0 : errno; };
      sock_filter allow_all BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
      const sock_fprog program{1, &allow_all};
      return std::vector{error_of(::chmod((folder + "/missing").c_str(), 0700)),
                         error_of(::fchmod(99, 0700)),
                         error_of(::syscall(SYS_fchmodat, AT_FDCWD, 8L, 0700)),
                         error_of(::chmod(std::string(5000, '/').c_str(), 0700)),
                         error_of(::chown(folder.c_str(), ::geteuid() + 1, -1)),
                         error_of(::open((folder + "/new").c_str(), O_WRONLY | O_CREAT, 04755)),
                         error_of(::syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                                            SECCOMP_FILTER_FLAG_NEW_LISTENER, &program))};
    }};

struct two_folders : fixture {
  two_folders() {
    for (const auto& path : {given, own}) {
      spit(path, "text");
      REQUIRE(::chmod(path.c_str(), 0644) == 0);
    }
  }

  static struct stat status_of(const std::string& path) {
    struct stat found{};
    REQUIRE(::lstat(path.c_str(), &found) == 0);
    return found;
  }

  static bool is_untouched(const std::string& path) {
    return status_of(path).st_mode == (S_IFREG | 0644) && status_of(path).st_mtime != long_ago;
  }

  outcome<output> run_inside(const std::string& script) {
    return rt.run(exec, {.argv = {"sh", "-ec", script}, .directory = inside.path}, confined);
  }

  scratch_folder outside;
  scratch_folder inside;
  std::string given = outside / "given";
  std::string own = inside / "own";
  run_options confined{.timeout = 2min, .confine = confinement{{outside.path}, {inside.path}}};
};

}  // namespace

TEST_SUITE_BEGIN("confinement");

TEST_CASE_FIXTURE(two_folders, "modes, owners and times change only where writing is allowed") {
  if (!can_confine(rt)) return;
  CHECK(rt.run(change_attributes, own, confined).value() == every_way);
  CHECK(status_of(own).st_mode == (S_IFREG | 0750));
  CHECK(status_of(own).st_mtime == long_ago);

  std::filesystem::create_symlink(given, inside / "link");
  const auto roundabout = inside / "../" + outside.path.filename().string() + "/given";
  for (const auto& path : {given, inside / "link", roundabout}) {
    CHECK(rt.run(change_attributes, path, confined).value() == 0);
  }
  CHECK(rt.run(change_attributes, given, {.confine = confinement{{given}}}).value() == 0);
  CHECK(is_untouched(given));
  CHECK(rt.run(change_attributes, given).value() == every_way);
}

TEST_CASE_FIXTURE(two_folders, "a link cannot redirect a change") {
  if (!can_confine(rt)) return;
  CHECK(why(rt.run(change_through_moving_link, {inside / "moving", own, given}, confined)) == "ok");
  CHECK(why(run_inside("ln -s " + given + " link; touch -h -d @1000000000 link")) == "ok");
  CHECK(status_of(inside / "link").st_mtime == long_ago);
  CHECK(is_untouched(given));
}

TEST_CASE_FIXTURE(two_folders, "an interrupted change does not land on another file") {
  if (!can_confine(rt)) return;
  spit(inside / "meant", "");
  CHECK(rt.run(change_while_interrupted, {inside / "meant", own}, confined).value() == 0);
  CHECK(is_untouched(own));
}

TEST_CASE_FIXTURE(two_folders, "a change works below a folder that cannot be searched") {
  if (!can_confine(rt)) return;
  CHECK(why(run_inside("mkdir in; cp own in; cd in; chmod 0 ..; chmod 700 own")) == "ok");
  REQUIRE(::chmod(inside.path.c_str(), 0700) == 0);
  CHECK(status_of(inside / "in/own").st_mode == (S_IFREG | 0700));
}

TEST_CASE_FIXTURE(two_folders, "the last of the most writable paths counts, and more are refused") {
  if (!can_confine(rt)) return;
  auto& paths = confined.confine->allow_write;
  paths.insert(paths.begin(), 1023, given);
  CHECK(why(run_inside("chmod 700 own")) == "ok");
  paths.emplace_back(given);
  CHECK(contains(why(run_inside("true")), "invalid_request: writing is allowed to 1025 paths"));
}

TEST_CASE_FIXTURE(two_folders, "the rules follow a folder that is moved, and not its old name") {
  if (!can_confine(rt)) return;
  const auto moved = outside / "moved";
  pool workers{rt};
  auto held = workers.acquire(puppets, "", {.confine = confined.confine}).value();
  std::filesystem::rename(inside.path, moved);
  std::filesystem::create_directory(inside.path);
  std::filesystem::copy(given, own);
  CHECK(held.call(acting, "system chmod 600 " + own + " 2>&-").value() == "1");
  CHECK(is_untouched(own));
  CHECK(held.call(acting, "system chmod 600 " + moved + "/own").value() == "0");
}

TEST_CASE_FIXTURE(two_folders, "a confined worker names its own descriptors, and no other's") {
  if (!can_confine(rt)) return;
  CHECK(why(run_inside("exec 7< own; chmod 640 /dev/fd/7; rm own; chmod 600 /dev/fd/7")) == "ok");
  spit(own, "text");
  const auto through_the_host = internal::proc_path(::getpid(), "root" + own);
  CHECK(rt.run(change_attributes, through_the_host, confined).value() == 0);
}

TEST_CASE_FIXTURE(two_folders, "the mode of a shared folder stays as it is") {
  if (!can_confine(rt)) return;
  CHECK(why(run_inside("chmod 1777 .; touch .")) == "ok");
  CHECK(status(run_inside("chmod 700 .")) == "runtime_error");
  CHECK(status_of(inside.path).st_mode == (S_IFDIR | 01777));
}

TEST_CASE_FIXTURE(two_folders, "changing attributes gains a confined worker no rights") {
  if (!can_confine(rt)) return;
  CHECK(rt.run(bad_attribute_calls, inside.path.string(), confined).value() ==
        std::vector{ENOENT, EBADF, EFAULT, ENAMETOOLONG, EPERM, EPERM, EPERM});
  CHECK(contains(run_inside("chmod u+s own").error().output.err, "not permitted"));
  CHECK(is_untouched(own));
}

TEST_CASE_FIXTURE(two_folders, "tools that keep modes and times work where writing is allowed") {
  if (!can_confine(rt)) return;
  const auto done = run_inside(
      "touch -d @1000000000 own; chmod 750 own; mkdir a b; cp -p own a; ln -s own a/link; "
      "tar czf all.tgz a; tar xzf all.tgz -C b; gzip b/a/own; gunzip b/a/own; "
      "install -m 755 /bin/true true; ./true; sed -i s/text/more/ own");
  CHECK((done ? *done : done.error().output) == output{});
  CHECK(status_of(inside / "b/a/own").st_mode == (S_IFREG | 0750));
  CHECK(status_of(inside / "b/a/own").st_mtime == long_ago);
  CHECK(status_of(own).st_mode == (S_IFREG | 0750));
}

TEST_CASE_FIXTURE(two_folders, "the thread that answers for a confined worker ends with it") {
  if (!can_confine(rt)) return;
  CHECK(why(rt.map(change_attributes, strings(12, own), confined)) == "ok");
  const pid_t warden = processes_named("bulkhead-warden").front();
  const std::size_t with_a_sanitizers = 2;
  CHECK(eventually([&] { return internal::threads_of(warden).size() <= with_a_sanitizers; }));
}

TEST_CASE_FIXTURE(two_folders, "what confinement keeps from starting is explained") {
  if (!can_confine(rt)) return;
  const scratch_folder hidden;
  std::filesystem::copy("/bin/sh", hidden / "sh");
  spit(own, "#!" + hidden / "sh");
  REQUIRE(::chmod(own.c_str(), 0755) == 0);
  CHECK(contains(why(rt.run(exec, {.argv = {own}}, confined)), "read its interpreter"));
  confined.confine->allow_read = {"/"};  // Its libraries can be anywhere.
  // LeakSanitizer would have to trace it.
  const command host{.argv = {program("test_host"), "true"},
                     .environment = {{"ASAN_OPTIONS", "detect_leaks=0"}}};
  CHECK(contains(rt.run(exec, host, confined).value().out,
                 "start_failed: a confined job cannot start workers"));
}

TEST_SUITE_END();

}  // namespace test

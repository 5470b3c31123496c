// The two ways in which a start is made cheap: commands without a fork, and preforked workers.

#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>

#include "libcore/process/call_script.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

void spit_program(const std::filesystem::path& path, std::string_view contents) {
  std::filesystem::create_directories(path.parent_path());
  spit(path, contents);
  std::filesystem::permissions(path, std::filesystem::perms::owner_all);
}

/// A run of quick items, one at a time, that is held up at one with the next workers preforked.
struct held_run {
  /// False if the test has to be skipped.
  bool hold() {
    if (is_sanitized()) {
      skip("under a sanitizer no item is quick");
      return false;
    }
    // On a busy machine some are not.
    REQUIRE(eventually([this] { return try_to_hold(); }));
    REQUIRE(eventually([] { return worker_processes().size() > 1; }));
    return true;
  }

  bool try_to_hold() {
    before = rt.snapshot();
    done = in_background([this] {
      return rt.map_settled(act, strings{"say a", "say b", gate.action(), "say c", "say d"},
                            {.memory = 64_MiB, .concurrency = 1, .stop = stop.get_token()});
    });
    at_work = gate.arrival();
    if (rt.snapshot().workers_started > before.workers_started + 3) return true;
    gate.release();
    done.wait();
    return false;
  }

  /// Lets it go on, and returns the last two items.
  std::string finish() {
    gate.release();
    all = done.get();
    fixture::check_at_rest(rt);
    return all[3].value_or(why(all[3])) + all[4].value_or(why(all[4]));
  }

  static constexpr std::size_t slots = 6;
  leak_check leaks;
  runtime rt{options(slots)};
  meeting gate;
  std::stop_source stop;
  runtime_snapshot before;
  pid_t at_work = 0;
  std::future<std::vector<outcome<std::string>>> done;
  std::vector<outcome<std::string>> all;
};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE("a script of system calls goes on only as far as their results are accepted") {
  using internal::call_script;
  const auto pipe = internal::output_pipe();
  call_script script;
  script.add(call_script::success, SYS_write, pipe.theirs.get(), "a", 1);
  script.add(call_script::error, SYS_close, -1);
  script.add({1, 1}, SYS_write, pipe.theirs.get(), "bc", 2);
  script.add(call_script::anything, SYS_write, pipe.theirs.get(), "d", 1);
  const pid_t child = script.start();
  if (child < 0) return skip("it needs x86-64 and clone3");
  REQUIRE(::waitpid(child, nullptr, 0) == child);
  CHECK(script.gave_up());
  std::array<char, 8> written{};
  CHECK(::read(pipe.ours.get(), written.data(), written.size()) == 3);
  CHECK(std::string{written.data()} == "abc");
}

TEST_CASE_FIXTURE(fixture, "a command finds itself in the same state, with a fork or without") {
  auto job = shell(
      "env; umask; pwd; ulimit -a; ls /proc/$$/fd; grep '^Sig[BI]' /proc/self/status; "
      "test $(cut -d' ' -f5 /proc/$$/stat) = $$ && grep -c bulkhead- /proc/$$/cgroup; true");
  job.environment = {{"GREETING", "hi"}, {"HOME", "/elsewhere"}};
  const auto direct = rt.run(exec, job, {.memory = 64_MiB}).value();
  CHECK(contains(direct.out, "BULKHEAD_MEMORY=67108864\n"));
  job.directory = std::filesystem::current_path();  // Only a forked worker enters one.
  CHECK(rt.run(exec, job, {.memory = 64_MiB}).value() == direct);
}

TEST_CASE_FIXTURE(fixture, "the first executable in PATH runs once, even if it has no #! line") {
  const scratch_folder folder;
  spit_program(folder / "b/tool", "echo b >> " + folder / "log");
  spit_program(folder / "c/tool", "#!/bin/sh\necho c >> " + folder / "log");
  spit(folder / "tool", "");
  for (const auto& first : {folder / "nowhere", folder / "b", folder.path.string()}) {
    const command job{.argv = {"tool"}, .environment = {{"PATH", first + ':' + folder / "c"}}};
    CHECK(why(rt.run(exec, job)) == "ok");
  }
  CHECK(slurp(folder / "log") == "c\nb\nc\n");
  CHECK(rt.snapshot().workers_started == 3);
}

TEST_CASE_FIXTURE(fixture, "a command whose file hangs holds up no other, and can be stopped") {
  const scratch_folder folder;
  spit_program(folder / "tool", "#!/bin/sh\n");
  // Whoever opens a leased file waits for the holder, as for a server that does not answer.
  const internal::unique_fd lease{::open((folder / "tool").c_str(), O_RDONLY | O_CLOEXEC)};
  ::fcntl(lease.get(), F_SETSIG, SIGURG);
  if (::fcntl(lease.get(), F_SETLEASE, F_WRLCK) != 0) return skip("this file system has no leases");
  const std::stop_source stop;
  auto hanging = in_background(
      [&] { return rt.run(exec, {.argv = {folder / "tool"}}, {.stop = stop.get_token()}); });
  CHECK(eventually([&] { return ::fcntl(lease.get(), F_GETLEASE) != F_WRLCK; }));
  CHECK(why(rt.run(exec, {.argv = {"true"}})) == "ok");
  CHECK_FALSE(is_ready(hanging));
  stop.request_stop();
  CHECK(status(hanging.get()) == "cancelled");
}

TEST_CASE_FIXTURE(held_run, "a preforked worker has a slot, but no item before its turn") {
  if (!hold()) return;
  const auto now = rt.snapshot();
  CHECK(now.memory_held >= 2 * 64_MiB);
  CHECK(now.ok == before.ok + 2);
  const auto released = std::chrono::steady_clock::now();
  CHECK(finish() == "cd");
  CHECK(all[3].usage.wall + all[4].usage.wall <= std::chrono::steady_clock::now() - released);
}

TEST_CASE_FIXTURE(held_run, "a preforked worker gives way to other work") {
  if (!hold()) return;
  meeting crowd;
  std::vector<std::future<std::string>> rivals;
  while (rivals.size() < slots - 1) {
    rivals.push_back(in_background([&] { return why(rt.run(act, crowd.action())); }));
    crowd.arrival();
  }
  crowd.release(slots - 1);
  for (auto& rival : rivals) CHECK(rival.get() == "ok");
  CHECK(finish() == "cd");
}

TEST_CASE_FIXTURE(held_run, "a preforked worker that dies costs no item") {
  if (!hold()) return;
  CHECK(eventually([&] {
    for (const pid_t worker : worker_processes()) {
      if (worker != at_work) ::kill(worker, SIGKILL);
    }
    return rt.snapshot().slots_held == 1;
  }));
  CHECK(finish() == "cd");
}

TEST_CASE_FIXTURE(held_run, "a preforked worker does not outlive its run") {
  if (!hold()) return;
  stop.request_stop();
  all = done.get();
  CHECK(status(all[3]) == "cancelled");
  CHECK(all[3].usage.attempts == 0);
  fixture::check_at_rest(rt);
}

TEST_SUITE_END();

}  // namespace test

#include <netinet/in.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <csignal>

#include "libcore/os/mounts.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

bool opens(const std::string& path, int flags) {
  return static_cast<bool>(internal::unique_fd{::open(path.c_str(), flags, 0600)});
}

template <class Address>
bool connects(int family, const Address& address) {
  const internal::unique_fd socket{::socket(family, SOCK_STREAM, 0)};
  return ::connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

sockaddr_in loopback(int port) {
  return {AF_INET, htons(static_cast<std::uint16_t>(port)), {htonl(INADDR_LOOPBACK)}, {}};
}

sockaddr_un named(const std::string& path) {
  sockaddr_un address{AF_UNIX, {}};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return address;
}

/// Of a resource that nothing here uses.
bool shift_limit(int by) {
  rlimit limit{};
  ::getrlimit(RLIMIT_MSGQUEUE, &limit);
  limit.rlim_cur += static_cast<rlim_t>(by);
  limit.rlim_max = std::max(limit.rlim_max, limit.rlim_cur);
  return ::setrlimit(RLIMIT_MSGQUEUE, &limit) == 0;
}

/// Whether the deed works on the target, which the test has set up.
bool attempt_deed(const std::string& deed, const std::string& target) {
  if (deed == "read") return opens(target, O_RDONLY);
  if (deed == "write") return opens(target, O_WRONLY | O_CREAT);
  if (deed == "truncate") return ::truncate(target.c_str(), 0) == 0 || opens(target, O_TRUNC);
  if (deed == "chmod") return ::chmod(target.c_str(), 0644) == 0;
  if (deed == "remove") return ::unlink(target.c_str()) == 0;
  if (deed == "tcp") return connects(AF_INET, loopback(std::stoi(target)));
  if (deed == "unix") return connects(AF_UNIX, named(target));
  if (deed == "signal") return ::kill(std::stoi(target), SIGCONT) == 0;
  if (deed == "trace") return ::ptrace(PTRACE_SEIZE, std::stoi(target), 0, 0) == 0;
  if (deed == "peek") return opens("/proc/" + target + "/environ", O_RDONLY);
  if (deed == "raise_limit") return shift_limit(+1);
  if (deed == "lower_limit") return shift_limit(-1);
  throw std::invalid_argument{deed};
}

using deed_on = std::pair<std::string, std::string>;

const task attempt{"attempt",
                   [](const deed_on& what) { return attempt_deed(what.first, what.second); }};
const task attempt_nested{"attempt_nested", [](const deed_on& what, context& ctx) -> result<bool> {
                            const auto all = ctx.map(attempt, {what});
                            if (!all) return all.error();
                            return all->front();
                          }};
const task widen_nested{"widen_nested", [](int, context& ctx) {
                          const confinement wider{.allow_network = true};
                          return status(ctx.map(square, {1}, {.confine = wider}));
                        }};

struct sandbox : fixture {
  sandbox() {
    for (const auto* name : {"secret", "given"}) spit(outside / name, "text");
  }

  bool can(const std::string& deed, const std::string& target) {
    const bool itself = rt.run(attempt, {deed, target}, {.confine = rules}).value();
    CHECK(rt.run(attempt_nested, {deed, target}, {.confine = rules}).value() == itself);
    return itself;
  }

  /// The deed works without confinement, so it is the confinement that stops it.
  void check_denied(const std::string& deed, const std::string& target) {
    CAPTURE(deed);
    CHECK_FALSE(can(deed, target));
    CHECK(rt.run(attempt, {deed, target}).value());
  }

  scratch_folder outside;
  scratch_folder inside;
  confinement rules{.allow_read = {outside / "given"}, .allow_write = {inside.path}};
};

template <class Address>
internal::unique_fd listener(int family, Address& address) {
  internal::unique_fd socket{::socket(family, SOCK_STREAM, 0)};
  socklen_t size = sizeof address;
  REQUIRE(::bind(socket.get(), reinterpret_cast<sockaddr*>(&address), size) == 0);
  REQUIRE(::listen(socket.get(), 16) == 0);
  ::getsockname(socket.get(), reinterpret_cast<sockaddr*>(&address), &size);
  return socket;
}

}  // namespace

TEST_SUITE_BEGIN("confinement");

TEST_CASE_FIXTURE(sandbox, "a confined worker reads what it was given and writes where allowed") {
  if (!can_confine(rt)) return;
  CHECK(can("read", "/etc/passwd"));
  CHECK(can("read", outside / "given"));
  CHECK(can("write", inside / "new"));
  check_denied("read", outside / "secret");
  check_denied("write", outside / "new");
  for (const auto* deed : {"write", "truncate", "chmod"}) check_denied(deed, outside / "given");
  check_denied("remove", outside / "secret");
  std::filesystem::create_symlink(outside / "new", inside / "link");
  check_denied("read", inside / "link");
}

TEST_CASE_FIXTURE(sandbox, "a confined worker opens no socket but the IP ones it is allowed") {
  if (!can_confine(rt)) return;
  auto ip = loopback(0);
  auto local = named(inside / "socket");
  const std::array listeners{listener(AF_INET, ip), listener(AF_UNIX, local)};
  const auto port = std::to_string(ntohs(ip.sin_port));
  check_denied("tcp", port);
  rules.allow_network = true;
  CHECK(can("tcp", port));
  check_denied("unix", inside / "socket");
}

TEST_CASE_FIXTURE(sandbox, "a confined worker cannot signal or trace a process outside its tree") {
  if (!can_confine(rt)) return;
  meeting running;
  auto bystander = in_background([&] { return rt.run(act, running.action()); });
  const auto pid = std::to_string(running.arrival());
  check_denied("signal", pid);
  check_denied("peek", pid);
  CHECK_FALSE(can("trace", pid));
  running.release();
  CHECK(bystander.get());
  CHECK(rt.run(act, "abort", {.confine = rules}).error().signal == SIGABRT);
}

TEST_CASE_FIXTURE(sandbox, "a confined worker cannot leave its cgroup or lift its limits") {
  REQUIRE(shift_limit(-1));  // Leaves room below the hard limit.
  if (!can_confine(rt)) return;
  check_denied("raise_limit", "");
  CHECK(can("lower_limit", ""));
  if (const auto found = rt.probe().value(); is_cgroup(found.for_functions)) {
    const auto& home = found.mechanisms[found.for_functions == mechanism::cgroup2 ? 0 : 1].note;
    check_denied("write", home + "/cgroup.procs");
  }
  CHECK(contains(why(rt.run(square, 1, {.confine = confinement{.allow_write = {"/"}}})),
                 "lift its own limits"));
  CHECK(rt.run(widen_nested, 0, {.confine = rules}).value() == "invalid_request");
  CHECK(status(rt.run(act, "hog 200", {.memory = 64_MiB, .confine = rules})) == "memory_exceeded");
}

TEST_CASE_FIXTURE(sandbox, "commands and behaviours are confined too") {
  if (!can_confine(rt)) return;
  const auto copied = rt.run(exec,
                             shell("cat " + outside / "given" + " | sort > " + inside / "copy" +
                                   "; cat " + outside / "secret"),
                             {.confine = rules});
  CHECK(contains(copied.error().output.err, "Permission denied"));
  CHECK(slurp(inside / "copy") == "text\n");

  pool workers{rt};
  CHECK(workers.acquire(puppets, "mark " + outside / "marked", {.confine = rules}));
  CHECK(slurp(outside / "marked").empty());
}

TEST_CASE_FIXTURE(sandbox, "a confined tree that keeps forking is ended at its process limit") {
  if (!can_confine(rt)) return;
  const auto done = rt.run(exec, shell("for i in $(seq 100); do sleep 300 & done; wait"),
                           {.confine = rules, .max_processes = 10});
  CHECK(status(done) == "process_limit_exceeded");
  check_at_rest();
}

TEST_CASE_FIXTURE(sandbox, "a path that is not there is named") {
  if (!can_confine(rt)) return;
  rules.allow_read.emplace_back(outside / "missing");
  CHECK(contains(why(rt.run(square, 1, {.confine = rules})),
                 "cannot allow reading " + outside / "missing"));
}

const task reads_through_a_command{
    "reads_through_a_command", [](const std::string& path, context& ctx) {
      return why(ctx.map(exec, std::vector{command{.argv = {"cat", path}, .allow_read = {path}}}));
    }};

TEST_CASE_FIXTURE(fixture, "the host can allow a path for one command, and a worker cannot") {
  if (!can_confine(rt)) return;
  const scratch_folder folder;
  spit(folder / "secret", "text");
  const command reader{.argv = {"cat", folder / "secret"}, .allow_read = {folder / "secret"}};
  CHECK(rt.run(exec, reader, {.confine = confinement{}}).value().out == "text");
  CHECK(contains(why(rt.run(exec, reader)), "its run has no .confine"));
  CHECK(contains(
      rt.run(reads_through_a_command, folder / "secret", {.confine = confinement{}}).value(),
      "nested work cannot allow paths"));
}

TEST_SUITE_END();

}  // namespace test

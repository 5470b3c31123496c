#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

const task first_twin{"twin", [](int) { return 1; }};
const task second_twin{"twin", [](int) { return 2; }};

std::string mechanism_word() { return std::string{to_string(asked_mechanism())}; }

/// What test_host prints in this mode.
std::string host_says(runtime& rt, const std::string& mode, const std::string& wrapper = "") {
  const auto done = rt.run(exec, shell(wrapper + ' ' + program("test_host") + ' ' + mode));
  REQUIRE(why(done) == "ok");
  return done->out;
}

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture, "a missing init is named, and nothing recurses") {
  CHECK(contains(host_says(rt, "no-init"), "invalid_request: bulkhead::init was not called"));
  CHECK(
      contains(host_says(rt, "runtime-before-init", "TEST_HOST_EARLY_RUNTIME=1"), "start_failed"));
}

TEST_CASE_FIXTURE(fixture, "set-up mistakes are named, and other tasks are unaffected") {
  const task late{"late", [](int x) { return x; }};
  CHECK(contains(why(rt.run(first_twin, 0)), "two tasks or behaviours are called 'twin'"));
  CHECK(contains(why(rt.run(late, 0)), "declared after bulkhead::init"));
  CHECK(contains(why(rt.run(square, 0, {.memory = 64})), "64 B is too small to start"));
  CHECK(contains(why(rt.run(square, 0, {.memory = 0})), "too small"));
  CHECK(contains(why(rt.map(square, {1}, {.concurrency = 0})), "concurrency is 0"));
  CHECK(contains(why(runtime{{.slots = 0}}.run(square, 0)), "slots is 0"));
  CHECK(rt.snapshot().workers_started == 0);
  CHECK(rt.run(square, 5).value() == 25);
}

TEST_CASE_FIXTURE(fixture, "a runtime can be moved") {
  runtime other{std::move(rt)};
  CHECK(other.run(square, 2).value() == 4);
  CHECK(contains(why(rt.run(square, 2)), "moved from"));  // NOLINT(bugprone-use-after-move)
}

TEST_CASE_FIXTURE(fixture, "exit codes survive a host that ignores SIGCHLD") {
  const auto before = std::signal(SIGCHLD, SIG_IGN);
  CHECK(runtime{options()}.run(exec, shell("exit 7")).error().exit_code == 7);
  std::signal(SIGCHLD, before);
}

TEST_CASE_FIXTURE(fixture, "exit codes survive a host thread that reaps every child") {
  const std::jthread reaper{[](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      if (::waitpid(-1, nullptr, 0) < 0) std::this_thread::yield();
    }
  }};
  runtime own{options()};
  for (const auto& done : own.map_settled(exec, std::vector(10, shell("exit 7")))) {
    CHECK(done.error().exit_code == 7);
  }
}

TEST_CASE_FIXTURE(fixture, "jobs start clean from a host in an odd state") {
  CHECK(host_says(rt, "odd-state " + mechanism_word()) ==
        "SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n");
}

TEST_CASE_FIXTURE(fixture, "a host goes on after its executable and its directory are removed") {
  const scratch_folder folder;
  std::filesystem::copy(program("test_host"), folder / "host");
  const auto done = rt.run(
      exec, {.argv = {folder / "host", "vanish", mechanism_word()}, .directory = folder.path});
  CHECK(done.value().out == "ok\n");
}

TEST_CASE_FIXTURE(fixture, "a host that drops its privileges gets unprivileged workers") {
  if (::geteuid() != 0) return skip("only root can change its user");
  // That user has no cgroup.
  const auto asked = asked_mechanism() == mechanism::cgroup ? "auto" : mechanism_word();
  CHECK(host_says(rt, "drop-privileges " + asked) == "0\n65534\n");
}

TEST_CASE_FIXTURE(fixture, "a task writes to the host's streams, once") {
  const auto done = rt.run(exec, {.argv = {program("test_host"), "print"}});
  CHECK(done.value() == output{"static task host", "task"});
}

TEST_CASE_FIXTURE(fixture, "workers get the environment, directory and umask of the call") {
  CHECK(rt.run(act, "getenv BULKHEAD_TEST_VALUE").value() == "unset");
  const scratch_folder folder;
  const internal::unique_fd home{::open(".", O_PATH)};
  ::setenv("BULKHEAD_TEST_VALUE", "new", 1);
  std::filesystem::current_path(folder.path);
  const auto mask = ::umask(027);
  CHECK(rt.run(act, "getenv BULKHEAD_TEST_VALUE").value() == "new");
  CHECK(rt.run(act, "getenv BULKHEAD_SPAWNER").value() == "unset");
  CHECK(rt.run(act, "cwd").value() == folder.path);
  CHECK(rt.run(exec, shell("umask"))->out == "0027\n");
  ::umask(mask);
  CHECK(::fchdir(home.get()) == 0);
  ::unsetenv("BULKHEAD_TEST_VALUE");
}

TEST_CASE_FIXTURE(fixture,
                  "items wait their turn for descriptors, and fail only if there is no turn") {
  if (is_sanitized()) return skip("UBSan needs descriptors of its own to check a virtual call");
  CHECK(rt.probe());
  const auto taken = open_descriptors();
  const auto with_free_descriptors = [&](std::size_t count) {
    // A run's actor closes the last of its descriptors just after the call has returned.
    REQUIRE(eventually([&] { return open_descriptors() == taken; }));
    rlimit before{};
    ::getrlimit(RLIMIT_NOFILE, &before);
    // No lower, since it also bounds what all the user's processes may have in flight.
    const rlimit usual{std::min<rlim_t>(before.rlim_cur, 1024), before.rlim_max};
    ::setrlimit(RLIMIT_NOFILE, &usual);
    std::vector<internal::unique_fd> ballast;
    while (internal::unique_fd one{::open("/", O_PATH | O_CLOEXEC)}) {
      ballast.push_back(std::move(one));
    }
    ballast.resize(ballast.size() - count);
    auto mapped = rt.map(square, std::vector(40, 3), {.concurrency = 8});
    ::setrlimit(RLIMIT_NOFILE, &before);
    return mapped;
  };
  for (const std::size_t count : {10, 14, 30, 80}) CHECK(why(with_free_descriptors(count)) == "ok");
  const auto starved = with_free_descriptors(5);
  CHECK(status(starved) == "start_failed");
  CHECK(contains(why(starved), "ulimit -n"));
  check_at_rest();
  CHECK(rt.run(square, 3).value() == 9);
}

TEST_CASE_FIXTURE(fixture, "too many descriptors in flight cost one start, and not the spawner") {
  const auto said = host_says(rt, "crowd");
  CHECK(contains(said, "raise `ulimit -n`"));
  CHECK(said.ends_with("same spawner"));
}

TEST_SUITE_END();

}  // namespace test

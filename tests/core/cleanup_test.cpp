#include <spawn.h>
#include <sys/wait.h>

#include <csignal>

#include "libcore/process/tree.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

/// A host of its own, in its own process group, that runs one shell script.
pid_t start_host(const std::string& script) {
  strings words{program("test_host"), "run", script, std::string{to_string(asked_mechanism())}};
  std::vector<char*> argv;
  for (auto& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  posix_spawnattr_t own_group;
  ::posix_spawnattr_init(&own_group);
  ::posix_spawnattr_setflags(&own_group, POSIX_SPAWN_SETPGROUP);
  pid_t host = 0;
  REQUIRE(::posix_spawn(&host, argv[0], nullptr, &own_group, argv.data(), ::environ) == 0);
  ::posix_spawnattr_destroy(&own_group);
  return host;
}

const std::string escape_artist = "trap '' TERM; (setsid sleep 300 &); setsid sleep 300 & ";

}  // namespace

TEST_SUITE_BEGIN("cleanup");

TEST_CASE_FIXTURE(fixture, "the whole tree is gone before a timeout's verdict") {
  const auto done = without_waiting([&] {
    return rt.run(exec, shell(escape_artist + "wait"), {.timeout = 200ms, .kill_grace = 50ms});
  });
  CHECK(status(done) == "timeout");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a job returns at once although a child holds its output open") {
  const auto done =
      without_waiting([&] { return rt.run(exec, shell("sleep 300 & echo hi; exit 3")); });
  CHECK(done.error().exit_code == 3);
  CHECK(done.error().output.out == "hi\n");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "double-forked children do not outlive a successful task") {
  CHECK(rt.map(act, strings(8, "daemon; fork 3; say done"), {.concurrency = 4}));
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "one worker's end leaves another's daemons alone") {
  meeting running;
  auto keeper = in_background([&] { return rt.run(act, "daemon; " + running.action()); });
  running.arrival();
  const auto before = worker_processes();
  CHECK(rt.run(act, "daemon"));
  CHECK(std::ranges::count_if(before, is_alive) == 2);
  running.release();
  CHECK(keeper.get());
}

TEST_CASE_FIXTURE(fixture, "a job that signals its own group hits nobody else") {
  CHECK(rt.run(exec, shell("kill -9 0")).error().signal == SIGKILL);
  CHECK(rt.run(square, 3).value() == 9);
}

TEST_CASE_FIXTURE(fixture, "max_processes ends a tree that grows past it") {
  CHECK(status(rt.run(act, "fork 20; hang", {.max_processes = 5})) == "process_limit_exceeded");
  CHECK(why(rt.run(act, "fork 2; system sleep 0.05", {.max_processes = 5})) == "ok");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "orphans that have ended do not count towards max_processes") {
  CHECK(why(rt.run(act, "orphans 20; system sleep 0.05", {.max_processes = 5})) == "ok");
}

TEST_CASE("SIGKILL to the host, or to its whole group, leaves no tree and no cgroup") {
  for (const int sign : {1, -1}) {
    const leak_check leaks;
    meeting running;
    const pid_t host = start_host(escape_artist + running.script());
    running.arrival();
    ::kill(sign * host, SIGKILL);
    // This process inherits the orphans, so it has no child once the last of them is gone.
    CHECK(eventually([] { return ::waitpid(-1, nullptr, WNOHANG) < 0; }));
    CHECK(cgroups_of(host).empty());
  }
}

TEST_CASE_FIXTURE(fixture,
                  "if the spawner or its warden dies, so do the workers, and calls go on") {
  for (const auto* victim : {"bulkhead-spawn", "bulkhead-warden"}) {
    meeting running;
    auto call = in_background(
        [&] { return rt.run(exec, shell(escape_artist + running.script()), {.memory = 64_MiB}); });
    running.arrival();
    ::kill(processes_named(victim).front(), SIGKILL);
    const auto lost = call.get();
    CHECK(status(lost) == "runtime_error");
    CHECK_FALSE(lost.error().exit_code);
    // A spawner without its warden has become this process's child.
    if (victim == std::string_view{"bulkhead-warden"}) CHECK(::wait(nullptr) > 0);
    check_at_rest();
    CHECK(cgroups_of(::getpid()).empty());
    CHECK(rt.run(square, 4).value() == 16);
  }
}

TEST_CASE_FIXTURE(fixture, "a call right after the spawner's death gets a new one") {
  for (int round = 0; round < 5; ++round) {
    CHECK(why(rt.run(square, 2)) == "ok");
    ::kill(processes_named("bulkhead-spawn").front(), SIGKILL);
  }
}

TEST_CASE_FIXTURE(fixture, "a job that stops the spawner is still timed out") {
  CHECK(status(rt.run(exec, shell("kill -STOP $PPID; sleep 300"), {.timeout = 100ms})) ==
        "timeout");
}

TEST_CASE_FIXTURE(fixture, "a runtime that lives on does not gather descriptors or cgroups") {
  CHECK(rt.run(square, 1));
  const auto before = open_descriptors().size();
  std::ignore = rt.map_settled(exec, std::vector(20, shell("exit 1")), {.memory = 64_MiB});
  CHECK(eventually([&] { return open_descriptors().size() <= before; }));
  CHECK(eventually([] {
    return std::ranges::all_of(cgroups_of(::getpid()),
                               [](const auto& name) { return name.ends_with("spawner"); });
  }));
}

TEST_CASE("destroying the runtime ends a call with a distant deadline") {
  const leak_check leaks;
  meeting running;
  std::optional<runtime> rt{options()};
  auto call = in_background(
      [&] { return rt->run(act, "daemon; nest 1 " + running.action(), {.deadline = after(1h)}); });
  running.arrival();
  rt.reset();
  CHECK(worker_processes().empty());
  CHECK(status(call.get()) == "cancelled");
}

TEST_SUITE_END();

}  // namespace test

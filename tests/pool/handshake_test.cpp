#include <csignal>

#include "tests/pool/pool_fixture.hpp"

namespace test {
namespace {

const task<int(int)> only_there{"only_here"};

struct lister {
  int list(int count, emitter<int>& /*rows*/) { return count; }
};
const behaviour<lister()> listing{"lister"};
const method list{listing, "list", &lister::list};

const behaviour<puppet(std::string)> other_puppets{"other_puppet"};

runtime running_in(const std::string& worker_program, std::chrono::nanoseconds patience = 60s) {
  auto chosen = options();
  chosen.worker_program = worker_program;
  chosen.start_timeout = patience;
  return runtime{chosen};
}

std::string script_at(const std::string& path, const std::string& code) {
  spit(path, "#!/bin/sh\n" + code + '\n');
  std::filesystem::permissions(path, std::filesystem::perms::all);
  return path;
}

}  // namespace

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(pool_fixture, "each way for a constructor to fail is told apart") {
  CHECK(why(workers.acquire(puppets, "throw no model")) ==
        "start_failed: the constructor of 'puppet' threw std::runtime_error: no model");
  const auto aborted = workers.acquire(puppets, "abort");
  CHECK(status(aborted) == "start_failed");
  CHECK(aborted.error().signal == SIGABRT);
  CHECK(contains(why(workers.acquire(puppets, "hang", {.start_timeout = 50ms})),
                 "timeout: the constructor of 'puppet' was still running"));
  CHECK(status(workers.acquire(puppets, "hog 200", {.memory = 64_MiB})) == "memory_exceeded");
  check_at_rest();
}

TEST_CASE_FIXTURE(pool_fixture, "a start can be cancelled") {
  meeting constructing;
  std::stop_source stop;
  auto taken = in_background(
      [&] { return workers.acquire(puppets, constructing.action(), {.stop = stop.get_token()}); });
  constructing.arrival();
  stop.request_stop();
  CHECK(status(taken.get()) == "cancelled");
  check_at_rest();
}

TEST_CASE_FIXTURE(pool_fixture, "a method of another behaviour is refused") {
  auto held = workers.acquire(other_puppets, "").value();
  CHECK(contains(why(held.call(adding, 1)), "'other_puppet' has no method 'add'"));
  CHECK(held.valid());
}

TEST_CASE("workers run in the worker program") {
  const leak_check leaks;
  auto rt = running_in(program("test_stale_worker"));
  CHECK(rt.run(square, 3).value() == -9);
  CHECK(rt.run(only_there, 3).value() == 4);
}

TEST_CASE_FIXTURE(fixture, "a host that does not own main needs no init with a worker program") {
  const auto done =
      rt.run(exec, {.argv = {program("test_host"), "guest", program("test_stale_worker")}});
  CHECK(done.value().out == "-9");
}

TEST_CASE("a stale worker program is caught by names, types and versions") {
  const leak_check leaks;
  auto rt = running_in(program("test_stale_worker"));
  pool workers{rt};
  CHECK(contains(why(rt.run(act, "")), "version_mismatch: the worker program declares no 'act'"));
  CHECK(contains(why(rt.run(echo, "")), "int32(int32) in the worker program but string(string)"));
  CHECK(contains(why(workers.acquire(puppets, "")), "version '0' in the worker program"));
  CHECK(contains(why(workers.acquire(listing)), "streaming string in the worker program"));

  const auto before = rt.snapshot().workers_started;
  CHECK(status(rt.map_settled(act, strings(100), {.concurrency = 1}).back()) == "version_mismatch");
  CHECK(rt.snapshot().workers_started == before + 1);
}

TEST_CASE("a worker program that is missing or is something else fails clearly") {
  if (is_through_node()) return skip("such a program fails as the agent, which tests/nodes covers");
  const leak_check leaks;
  const scratch_folder folder;
  const auto attempt = [](const std::string& path, std::chrono::nanoseconds patience = 60s) {
    auto rt = running_in(path, patience);
    const auto all = rt.map_settled(square, std::vector(50, 1), {.concurrency = 1});
    CHECK(rt.snapshot().workers_started == 1);
    CHECK(rt.snapshot().slots_held == 0);
    return why(all.back());
  };
  CHECK(contains(attempt(folder / "missing"), "start_failed: cannot start the worker program"));
  CHECK(contains(attempt("/bin/false"), "ended (exit code 1) too early; it must be a Bulkhead"));
  CHECK(contains(attempt(script_at(folder / "mute", "exec sleep 300"), 50ms), "did not answer"));
  CHECK(
      contains(attempt(script_at(folder / "noisy", "echo hello >&3; exec sleep 300")), "nonsense"));
  CHECK(contains(attempt(script_at(folder / "newer", "printf 'bulkhead protocol 99' >&3")),
                 "version_mismatch"));
}

TEST_CASE("the deadline covers a worker program that is slow to start") {
  if (is_through_node()) return skip("such a program fails as the agent, which tests/nodes covers");
  const leak_check leaks;
  const scratch_folder folder;
  auto rt = running_in(script_at(folder / "mute", "exec sleep 300"), 1h);
  CHECK(status(rt.run(square, 1, {.deadline = after(30ms)})) == "timeout");
}

TEST_SUITE_END();

}  // namespace test

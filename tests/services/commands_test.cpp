// `as_command`

#include "tests/services/ledger.hpp"

namespace test {
namespace {

/// Collects a program's output.
struct transcript {
  run_options as_sink(run_options chosen = {}) const {
    chosen.on_output = [pieces = pieces](const output_chunk& chunk) { pieces.put(chunk.bytes); };
    return chosen;
  }

  /// Returns what came before the words.
  std::string await(const std::string& words) {
    while (!contains(unread, words)) unread += pieces.take();
    auto before = unread.substr(0, unread.find(words));
    unread.erase(0, before.size() + words.size());
    return before;
  }

  inbox<std::string> pieces;
  std::string unread;
};

}  // namespace

TEST_SUITE_BEGIN("services");

TEST_CASE_FIXTURE(stage, "a program is restarted, and is stopped with SIGTERM") {
  transcript said;
  const auto server = shell("trap 'echo bye >&2; exit 0' TERM; echo $$ up; sleep 300 & wait");
  const auto tree = supervise(rt, {}).value();
  REQUIRE(
      tree.start_child({"server", as_command(server, said.as_sink()), restart::permanent, 1min}));
  const auto first = std::stoi(said.await(" up\n"));
  CHECK(contains(why(tree.ref<player>("server")), "is no worker"));
  ::kill(first, SIGKILL);
  CHECK(std::stoi(said.await(" up\n")) != first);
  CHECK(tree.children().at(0).last_failure.value().signal == SIGKILL);
  CHECK(tree.stop());
  said.await("bye\n");
  CHECK(worker_processes().empty());
}

TEST_CASE_FIXTURE(stage, "a program's exit code decides whether it ended in good order") {
  const auto done = supervise(rt, {.auto_shutdown = auto_shutdown::any_significant},
                              {{"job", as_command({{"true"}}), restart::transient, {}, true}});
  CHECK(done.value().ended().get());
  const auto failing =
      supervise(rt, {.restart_period = 1h}, {{"job", as_command(shell("exit 3"))}});
  const auto verdict = failing.value().ended().get().error();
  CHECK(verdict.kind == failure_kind::restart_limit_exceeded);
  CHECK(verdict.cause().value().exit_code == 3);
  // A machine that stands still may report the failure only after the start.
  CHECK(eventually([&] {
    const auto tree = supervise(rt, {}).value();
    const auto started = tree.start_child({"missing", as_command({{"no-such-program"}})});
    std::ignore = tree.stop();
    return !started && started.error().exit_code == 127;
  }));
}

TEST_CASE_FIXTURE(stage, "a program that ignores SIGTERM is killed, even while its sink is stuck") {
  const inbox<bool> is_stuck;
  const inbox<bool> may_go_on;
  const auto sink = [=, is_first = true](const output_chunk& /*chunk*/) mutable {
    if (!std::exchange(is_first, false)) return;
    is_stuck.put(true);
    may_go_on.take();
  };
  const auto start = as_command(shell("trap '' TERM; exec yes"), {.on_output = sink});
  const auto tree = supervise(rt, {}, {{"yes", start, restart::permanent, 20ms}}).value();
  is_stuck.take();
  CHECK(tree.stop());
  CHECK(worker_processes().empty());
  may_go_on.put(true);
}

TEST_CASE_FIXTURE(stage, "a program's sink gets all its output, and one that throws ends it") {
  std::atomic<std::size_t> bytes = 0;
  const run_options counting{.max_output = 1000,
                             .on_output = [&](const auto& chunk) { bytes += chunk.bytes.size(); }};
  const auto much = as_command(shell("head -c 5000000 /dev/zero"), counting);
  CHECK(supervise(rt, {.auto_shutdown = auto_shutdown::any_significant},
                  {{"much", much, restart::temporary, {}, true}})
            .value()
            .ended()
            .get());
  CHECK(bytes == 5'000'000);

  const run_options throwing{.on_output = [](const auto&) { throw std::domain_error{"no way"}; }};
  const auto tree = supervise(rt, {.max_restarts = 0}, {{"yes", as_command({{"yes"}}, throwing)}});
  CHECK(
      contains(why(tree.value().ended().get()), "its output sink threw std::domain_error: no way"));
}

TEST_CASE_FIXTURE(stage, "Redis is restarted at its cap, and saves its data when it is stopped") {
  if (!rt.run(exec, {{"redis-server", "--version"}})) return skip("redis-server is not installed");
  const scratch_folder folder;
  const auto redis = [&](const std::string& words) {
    const auto done = rt.run(exec, shell("redis-cli -s " + folder / "socket" + ' ' + words));
    return done ? done->out : "";
  };
  const command server{{"redis-server", "--port", "0", "--unixsocket", folder / "socket", "--dir",
                        folder.path, "--save", "3600 1"}};
  transcript log;
  const auto start = as_command(server, log.as_sink({.memory = 128_MiB}));
  const auto tree = supervise(rt, {}, {{"redis", start, restart::permanent, 1min}}).value();
  const auto is_up = [&] { return eventually([&] { return redis("ping") == "PONG\n"; }); };
  REQUIRE(is_up());
  CHECK(redis("set answer 42") == "OK\n");
  REQUIRE(tree.restart_child("redis"));
  log.await("DB saved on disk");
  REQUIRE(is_up());
  redis("setrange large 400000000 x");
  redis("bitop not larger large");
  CHECK(eventually([&] { return tree.children().at(0).restarts == 2; }));
  CHECK(tree.children().at(0).last_failure.value().kind == failure_kind::memory_exceeded);
  REQUIRE(is_up());
  CHECK(redis("get answer") == "42\n");
  CHECK(tree.stop());
}

TEST_SUITE_END();

}  // namespace test

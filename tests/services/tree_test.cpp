// Supervisors on a runtime of its own, and changes to a tree that runs.

#include "tests/services/ledger.hpp"

namespace test {
namespace {

child_spec player_child(const std::string& name, restart type = restart::permanent,
                        const std::string& script = "") {
  return {name, as_worker(players, {script, {}}), type};
}

child_spec significant_child(const std::string& name) {
  auto spec = player_child(name, restart::transient);
  spec.significant = true;
  return spec;
}

/// Such as "a running 0, b stopped 1".
std::string summary_of(const supervisor& tree) {
  std::string text;
  for (const auto& one : tree.children()) {
    text += (text.empty() ? "" : ", ") + one.name + ' ' + std::string{to_string(one.state)} + ' ' +
            std::to_string(one.restarts);
  }
  return text;
}

bool comes_to(const supervisor& tree, const std::string& summary) {
  return eventually([&] { return summary_of(tree) == summary; });
}

}  // namespace

TEST_SUITE_BEGIN("services");

TEST_CASE_FIXTURE(stage, "children are added, stopped, restarted and deleted while the tree runs") {
  const auto tree = supervise(rt, {}, {{"branch", as_supervisor({}, {})}}).value();
  REQUIRE(tree.start_child(player_child("a")));
  REQUIRE(tree.start_child("branch", player_child("b")));
  CHECK(summary_of(tree) == "branch running 0, branch/b running 0, a running 0");
  const auto b = tree.ref<player>("branch/b").value();
  const auto first = pid_of(b);

  REQUIRE(tree.restart_child("branch/b"));
  CHECK(pid_of(b) != first);
  CHECK(contains(why(tree.delete_child("branch/b")), "call stop_child first"));
  REQUIRE(tree.stop_child("branch/b"));
  CHECK(tree.stop_child("branch/b"));
  CHECK(status(b.call(&player::notes)) == "actor_down");
  REQUIRE(tree.restart_child("branch"));
  CHECK(summary_of(tree) == "branch running 1, branch/b stopped 1, a running 0");

  REQUIRE(tree.restart_child("branch/b"));
  CHECK(b.call(&player::notes));
  REQUIRE(tree.stop_child("branch"));
  CHECK(contains(why(tree.restart_child("branch/b")), "the supervisor 'branch' is stopped"));
  REQUIRE(tree.delete_child("branch"));
  CHECK(summary_of(tree) == "a running 0");
  CHECK(contains(why(tree.ref<player>("branch/b")), "there is no child"));
  CHECK(tree.stop());
  CHECK(tree.stop());
  CHECK(summary_of(tree) == "a stopped 0");
  CHECK(status(tree.start_child(player_child("late"))) == "actor_down");
  CHECK(rt.snapshot().slots_held == 0);
}

TEST_CASE_FIXTURE(stage, "a wrong change is refused, and the tree goes on") {
  const auto tree = supervise(rt, {.max_restarts = 0}, {player_child("a")}).value();
  CHECK(contains(why(tree.start_child(player_child("a"))), "duplicate name"));
  CHECK(contains(why(tree.start_child(player_child("a/b"))), "without '/'"));
  CHECK(contains(why(tree.start_child("a", player_child("b"))), "'a' is no supervisor"));
  CHECK(contains(why(tree.start_child("x", player_child("b"))), "there is no child 'x'"));
  CHECK(contains(why(tree.start_child(significant_child("b"))), "set auto_shutdown"));
  for (const auto* path : {"", "x", "/", "/a"}) {
    CHECK(contains(why(tree.stop_child(path)), "there is no child"));
  }
  CHECK(contains(why(tree.start_child(player_child("b", restart::permanent, "throw no way"))),
                 "start_failed: the constructor of 'player' threw"));
  CHECK(summary_of(tree) == "a running 0");
}

TEST_CASE_FIXTURE(stage, "a temporary child that was added leaves the tree when it ends") {
  const auto tree = supervise(rt, {}).value();
  for (const auto* script : {"abort", "exit 0"}) {
    REQUIRE(tree.start_child(player_child("once", restart::temporary)));
    CHECK(!tree.ref<player>("once").value().call(&player::act, script));
    CHECK(comes_to(tree, ""));
  }
}

TEST_CASE_FIXTURE(stage, "a stop serves what is queued, runs destructors, and is bounded in time") {
  const scratch_folder folder;
  auto stuck = player_child("stuck");
  stuck.shutdown_timeout = 20ms;
  const auto tree =
      supervise(rt, {}, {{"branch", as_supervisor({}, {player_child("a")})}, stuck}).value();
  const auto a = tree.ref<player>("branch/a").value();
  const blocked for_ever{tree.ref<player>("stuck").value()};
  blocked busy{a};
  for (int sent = 0; sent < 10; ++sent) REQUIRE(a.send(&player::act, "mark " + folder / "log"));
  REQUIRE(a.send(&player::on_shutdown, "mark " + folder / "log"));

  auto stopped = in_background([&] { return tree.stop(); });
  CHECK(status(for_ever.outcome.get()) == "actor_down");
  CHECK(eventually([&] { return a.try_send(&player::note, 1) == failure_kind::actor_down; }));
  busy.release();
  CHECK(stopped.get());
  CHECK(busy.outcome.get() == "done");
  CHECK(std::ranges::count(slurp(folder / "log"), '\n') == 11);
  CHECK(a.ended().get());
  CHECK(failed.is_empty());
}

TEST_CASE_FIXTURE(stage, "a child that was killed while it stopped restarts for good") {
  auto stuck = player_child("stuck", restart::transient);
  stuck.shutdown_timeout = 1ms;
  const auto tree = supervise(rt, {}, {stuck}).value();
  for (int round = 0; round < 10; ++round) {
    const blocked for_ever{tree.ref<player>("stuck").value()};
    REQUIRE(tree.stop_child("stuck"));
    REQUIRE(tree.restart_child("stuck"));
  }
}

TEST_CASE_FIXTURE(stage, "a child that is being stopped does not wait for a sibling's backoff") {
  auto patient = player_child("a");
  patient.shutdown_timeout = 1h;
  const auto tree =
      supervise(rt, {.backoff = 1h, .max_backoff = 1h}, {patient, player_child("b")}).value();
  const auto b = tree.ref<player>("b").value();
  CHECK(!b.call(&player::act, "abort"));
  const auto relayed = tree.ref<player>("a").value().ask(&player::relay, {b, "say never"});
  CHECK(tree.stop());
  CHECK(relayed.get().error().kind == failure_kind::task_error);
}

TEST_CASE("a tree that has ended keeps none of the application's closures") {
  application app;
  auto token = std::make_shared<int>();
  const std::weak_ptr<int> watched = token;
  std::vector<child_spec> children{
      {"a", as_actor([&app, token] {
         return app.in_actor([](self_ptr /*self*/) -> caf::behavior { return {[](int) {}}; });
       })},
      {"b", as_command({{"sleep", "300"}}, {.on_output = [token](const auto&) {}})}};
  token.reset();
  const auto tree = supervise(app.rt, {}, std::exchange(children, {})).value();
  CHECK(tree.stop());
  CHECK(eventually([&] { return watched.expired(); }));
}

TEST_CASE_FIXTURE(stage, "children says why a call waits") {
  const auto tree = supervise(rt, {.backoff = 1h, .max_backoff = 1h}, {player_child("a")}).value();
  const auto a = tree.ref<player>("a").value();
  CHECK(!a.call(&player::act, "abort"));
  CHECK(comes_to(tree, "a restarting 0"));
  CHECK(tree.children().at(0).last_failure.value().signal == SIGABRT);
  CHECK(a.call(&player::notes, {.timeout = 10ms}).error().began == false);
  const auto waiting = a.ask(&player::notes);
  REQUIRE(tree.restart_child("a"));
  CHECK(waiting.get());
}

TEST_CASE_FIXTURE(stage, "a tree that gives up says so to whoever asks") {
  const auto tree =
      supervise(rt, {.max_restarts = 0}, {player_child("a"), player_child("b")}).value();
  const auto b = tree.ref<player>("b").value();
  REQUIRE(b.call(&player::notes));
  CHECK(!tree.ref<player>("a").value().call(&player::act, "abort"));
  CHECK(status(tree.ended().get()) == "restart_limit_exceeded");
  CHECK(status(b.ended().get()) == "restart_limit_exceeded");
  CHECK(tree.stop().error().cause().value().signal == SIGABRT);
}

TEST_CASE_FIXTURE(stage, "significant children end their supervisor, but only by themselves") {
  for (const auto when : {auto_shutdown::any_significant, auto_shutdown::all_significant}) {
    const auto tree =
        supervise(rt, {.auto_shutdown = when},
                  {player_child("helper"), significant_child("a"), significant_child("b")})
            .value();
    const auto a = tree.ref<player>("a").value();
    CHECK(!a.call(&player::act, "abort"));
    REQUIRE(tree.stop_child("b"));
    REQUIRE(tree.restart_child("b"));
    REQUIRE(a.call(&player::quit));
    if (when == auto_shutdown::all_significant) {
      CHECK(comes_to(tree, "helper running 0, a stopped 1, b running 1"));
      REQUIRE(tree.ref<player>("b").value().stop());
    }
    CHECK(tree.ended().get());
    CHECK(rt.snapshot().slots_held == 0);
  }
  auto permanent = significant_child("a");
  permanent.restart = restart::permanent;
  CHECK(contains(why(supervise(rt, {.auto_shutdown = auto_shutdown::any_significant}, {permanent})),
                 "make it transient or temporary"));
}

TEST_CASE("the handle of a tree may outlive its runtime") {
  const leak_check leaks;
  std::optional<runtime> rt{options()};
  const auto tree = supervise(*rt, {}, {player_child("a")}).value();
  REQUIRE(tree.ref<player>("a").value().call(&player::notes));
  const auto end = tree.ended();
  rt.reset();
  CHECK(status(end.get()) == "cancelled");
  CHECK(status(tree.stop_child("a")) == "cancelled");
  CHECK(status(tree.stop()) == "cancelled");
  CHECK(summary_of(tree) == "a stopped 0");
}

TEST_CASE("a change of a tree never blocks the last thread of CAF's scheduler") {
  application app;
  const auto tree = supervise(app.rt, {}, {player_child("a")}).value();
  const inbox<std::string> answers;
  app.in_actor([&](self_ptr /*self*/) {
    answers.put(status(tree.stop_child("a")) + ' ' + status(tree.stop()));
  });
  CHECK(answers.take() == "invalid_request invalid_request");
  REQUIRE(tree.stop_child("a"));
  CHECK(status(app.ask<int>(tree.child("a"), std::string{"note"}, 1).take()) == "actor_down");
  CHECK(tree.stop());
}

TEST_SUITE_END();

}  // namespace test

#include "tests/services/ledger.hpp"

namespace test {

TEST_SUITE_BEGIN("services");

TEST_CASE_FIXTURE(stage, "the host and workers find an actor by its name") {
  const auto first = rt.spawn(ledgers, "", {.name = "first"}).value();
  const auto other = rt.spawn(ledgers, "").value();
  CHECK(rt.find<ledger>("first") == first);
  CHECK(other.call(&ledger::find, "first") == first);
  CHECK(status(rt.find<ledger>("second")) == "actor_down");
  CHECK(contains(why(other.call(&ledger::find, "")), "no living actor is called ''"));
  CHECK(contains(why(rt.find<player>("first")), "has the behaviour 'ledger'"));
  CHECK(contains(why(rt.spawn(players, {"", {}}, {.name = "first"})), "duplicate name"));
  CHECK(contains(why(rt.spawn(ledgers, "", {.name = std::string(5000, 'x')})), "shorten it"));
  CHECK(contains(why(pool{rt}.acquire(ledgers, "", {.name = "lease"})), "only an actor"));
}

TEST_CASE_FIXTURE(stage, "a name is free before anybody hears of the end") {
  const worker_options named{.name = "one"};
  for (int round = 0; round < 10; ++round) {
    CHECK(status(rt.spawn(ledgers, ":throw no", named)) == "start_failed");
    CHECK(status(rt.spawn(ledgers, "", named).value().call(&ledger::act, "abort")) ==
          "runtime_error");
    CHECK(status(rt.find<ledger>("one")) == "actor_down");
    kill_and_wait(rt.spawn(ledgers, "", named).value());
    const auto tree = supervise(rt, {}, {{"w", as_worker(ledgers, "", named), restart::temporary}});
    CHECK(!tree.value().ref<ledger>("w").value().call(&ledger::act, "abort"));
  }
}

TEST_CASE_FIXTURE(stage, "a worker's child can have a name, and the state that goes with it") {
  const auto parent = rt.spawn(ledgers, "", {.name = "parent"}).value();
  CHECK(contains(why(parent.call(&ledger::spawn_named, {"", "parent"})), "duplicate name"));
  for (long round = 1; round <= 3; ++round) {
    CHECK(contains(why(parent.call(&ledger::spawn_named, {":throw no", "child"})), "start_failed"));
    const auto child = parent.call(&ledger::spawn_named, {"", "child"}).value();
    CHECK(rt.find<ledger>("child") == child);
    CHECK(contains(why(rt.spawn(ledgers, "", {.name = "child"})), "duplicate name"));
    CHECK(add_to(child, 1) == round);
    kill_and_wait(child);
  }
}

TEST_CASE_FIXTURE(stage, "a confined worker can neither look a name up nor give one") {
  if (!can_confine(rt)) return;
  const auto confined = rt.spawn(ledgers, "", {.confine = confinement{}, .name = "one"}).value();
  CHECK(contains(why(confined.call(&ledger::find, "one")), "cannot use names"));
  CHECK(contains(why(confined.call(&ledger::spawn_named, {"", "two"})), "cannot use names"));
  CHECK(add_to(confined, 2) == 2);
}

TEST_CASE_FIXTURE(stage,
                  "a supervised child keeps its name across restarts, but not while stopped") {
  const child_spec named{"w", as_worker(ledgers, "", {.name = "one"})};
  const auto tree = supervise(rt, {}, {named}).value();
  const auto one = rt.find<ledger>("one").value();
  CHECK(contains(why(supervise(rt, {}, {named})), "duplicate name"));
  CHECK(!one.call(&ledger::act, "abort"));
  CHECK(rt.find<ledger>("one") == one);

  REQUIRE(tree.stop_child("w"));
  const auto usurper = rt.spawn(ledgers, "", {.name = "one"}).value();
  CHECK(contains(why(tree.restart_child("w")), "duplicate name"));
  kill_and_wait(usurper);
  CHECK(tree.restart_child("w"));
  CHECK(rt.find<ledger>("one") == one);
}

TEST_SUITE_END();

}  // namespace test

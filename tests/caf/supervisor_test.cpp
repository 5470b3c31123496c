#include "tests/caf/family.hpp"

namespace test {

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(family, "the matrix of strategy, restart type and exit reason") {
  const std::map<strategy, std::string> restart_of_b{{strategy::one_for_one, "+b"},
                                                     {strategy::one_for_all, "-c-a+a+b+c"},
                                                     {strategy::rest_for_one, "-c+b+c"}};
  const std::map<restart, std::set<ending>> restarted_after{
      {restart::permanent, {normally, by_shutdown, abnormally}},
      {restart::transient, {abnormally}},
      {restart::temporary, {}}};
  for (const auto& [how, sequence] : restart_of_b) {
    for (const auto& [type, endings] : restarted_after) {
      for (const auto reason : {normally, by_shutdown, abnormally}) {
        INFO("strategy ", int(how), ", type ", int(type), ", reason ", int(reason));
        const bool restarts = endings.contains(reason);
        const auto tree =
            supervise(rt, {how, 1, 1h}, {child("a"), child("b", type), child("c")}).value();
        expect("+a+b+c");
        end(tree.child("b"), reason);
        if (restarts) {
          expect(sequence);
          end(tree.child("b"), reason);  // One more than the limit allows.
          CHECK(verdict_in(exit_of(tree.actor()).take()) == "restart_limit_exceeded");
        } else {
          CHECK(eventually([&] { return !answers(tree.child("b")); }));
          CHECK(answers(tree.child("a")));
          shut_down(tree);
        }
        expect("-c-a");
        CHECK(log.is_empty());
      }
    }
  }
}

TEST_CASE_FIXTURE(family, "a temporary child is stopped with its siblings and not started again") {
  const auto tree =
      supervise(rt, {strategy::one_for_all},
                {child("a"), {"branch", as_supervisor({}, {child("t")}), restart::temporary}})
          .value();
  expect("+a+t");
  end(tree.child("a"), abnormally);
  expect("-t+a");
  CHECK(contains(why(ask<int>(tree.child("branch/t"), 0.0).take()), "temporary"));
  shut_down(tree);
}

TEST_CASE_FIXTURE(family, "a supervisor that gives up is restarted by its own, handles and all") {
  const auto branch = as_supervisor({.max_restarts = 0}, {child("a"), child("b")});
  const auto tree =
      supervise(rt, {.max_restarts = 1, .restart_period = 1h}, {{"branch", branch}, child("z")})
          .value();
  expect("+a+b+z");
  const auto handle = tree.child("branch/a");
  end(handle, abnormally);
  expect("-b+a+b");
  end(handle, abnormally);
  expect("-b-z");
  const auto verdict = failure_of(exit_of(tree.actor()).take());
  CHECK(verdict->detail["child"] == "branch");
  CHECK(contains(verdict->message, "'branch/a' needed more than 0 restarts"));
  CHECK(verdict_in(exit_of(handle).take()) == "restart_limit_exceeded");
}

TEST_CASE_FIXTURE(family,
                  "restarts outside the period do not count, and each waits for its backoff") {
  const auto tree =
      supervise(rt, {.max_restarts = 1, .restart_period = 30ms, .backoff = 40ms}, {child("a")})
          .value();
  expect("+a");
  for (int round = 0; round < 3; ++round) {
    const auto earliest = after(40ms);
    end(tree.child("a"), abnormally);
    expect("+a");
    CHECK(has_passed(earliest));
  }
  shut_down(tree);
}

TEST_CASE_FIXTURE(family, "a child that ignores its shutdown is killed after the timeout") {
  auto stubborn = child("stubborn");
  stubborn.shutdown_timeout = 20ms;
  const auto tree = supervise(rt, {}, {child("a"), stubborn}).value();
  expect("+a+stubborn");
  shut_down(tree);
  expect("-stubborn-a");
}

TEST_CASE_FIXTURE(family, "killing a supervisor ends its children") {
  const auto tree = supervise(rt, {}, {{"w", as_worker(puppets, "")}, child("a")}).value();
  expect("+a");
  send_exit(tree.actor(), caf::exit_reason::kill);
  expect("-a");
  CHECK(comes_to_rest());
}

TEST_CASE_FIXTURE(family, "a worker's constructor returns before the next child starts") {
  meeting constructing;
  const auto tree =
      supervise(rt, {}, {{"w", as_worker(puppets, constructing.action())}, child("a")}).value();
  constructing.arrival();
  CHECK(log.is_empty());
  constructing.release();
  expect("+a");
  shut_down(tree);
  fixture::check_at_rest(rt);
}

TEST_CASE_FIXTURE(family, "a child that fails its first start ends the supervisor") {
  const auto throws = as_actor([]() -> caf::actor { throw std::domain_error{"no way"}; });
  for (const auto& start : {as_worker(puppets, "throw no way"), throws}) {
    const auto tree = supervise(rt, {}, {child("a"), {"bad", start}, child("never")}).value();
    const auto verdict = failure_of(exit_of(tree.actor()).take());
    CHECK(to_string(*verdict).starts_with("start_failed: the child 'bad' did not start"));
    CHECK(contains(verdict->message, "no way"));
    expect("+a-a");
  }
}

TEST_CASE_FIXTURE(family, "a wrong list of children is refused") {
  CHECK(contains(why(supervise(rt, {}, {child("a"), child("a")})), "duplicate name"));
  CHECK(contains(why(supervise(rt, {}, {{"s", as_supervisor({}, {child("b"), child("b")})}})),
                 "'b'"));
  CHECK(contains(why(supervise(rt, {}, {child("a/b")})), "without '/'"));
  CHECK(contains(why(supervise(rt, {}, {{"empty"}})), "has no .start"));
  CHECK(log.is_empty());
}

TEST_CASE("with one slot, a worker's handle keeps answering through every kind of death") {
  const inbox<worker_event> restarts;
  auto chosen = options(1);
  chosen.on_event = [&](const worker_event& event) {
    if (event.kind == worker_event_kind::restarted) restarts.put(event);
  };
  application app{chosen};
  const auto tree = supervise(app.rt, {.max_restarts = 100},
                              {{"w", as_worker(puppets, "", {.memory = 64_MiB, .trace = 4})}});
  const auto handle = tree.value().child("w");
  for (const auto& [script, kind] :
       {std::pair{"crash", "runtime_error"}, std::pair{"hog 200", "memory_exceeded"}}) {
    CHECK(status(app.perform_on(handle, script)) == kind);
    CHECK(app.perform_on(handle, "say back").value() == "back");
    const auto event = restarts.take();
    CHECK(event.name == "w");
    CHECK(event.trace == 4);
    CHECK(to_string(event.verdict->kind) == kind);
  }
  send_exit(handle, caf::exit_reason::kill);
  restarts.take();
  CHECK(app.ask<int>(handle, std::string{"add"}, 2).take().value() == 2);
  CHECK(app.rt.snapshot().peak_slots_held == 1);
}

TEST_SUITE_END();

}  // namespace test

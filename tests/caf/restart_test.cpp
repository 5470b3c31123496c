// Who is blamed for a death, and what happens to calls, siblings and processes around a restart.

#include <csignal>
#include <ctime>

#include "tests/caf/family.hpp"

namespace test {
namespace {

constexpr std::size_t no_limit = 1'000'000;

struct restarts : family {
  caf::actor only_child(const supervisor_options& chosen, const worker_options& limits = {}) {
    return supervise(rt, chosen, {{"w", as_worker(puppets, "", limits)}}).value().child("w");
  }

  void set_last_script(const caf::actor& worker, const std::string& script) {
    const inbox<result<void>> done;
    in_actor([=](self_ptr self) { call(self, worker, at_shutdown, script, {}, done); });
    REQUIRE(done.take());
  }

  /// Starts once, and never again.
  child_spec fading(const std::string& name) {
    const auto spawn = [this, is_first = true]() mutable -> caf::actor {
      if (!std::exchange(is_first, false)) return nullptr;
      return in_actor(
          [](self_ptr /*self*/) -> caf::behavior { return {[](double) { return 0; }}; });
    };
    return {name, as_actor(spawn)};
  }
};

}  // namespace

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(restarts, "a child's successor serves the calls behind a fatal one, in order") {
  const auto child = only_child({.max_restarts = no_limit}, {.memory = 64_MiB});
  for (const auto& [script, kind] :
       {std::pair{"hog 200", "memory_exceeded"}, std::pair{"crash", "runtime_error"}}) {
    meeting running;
    const auto fatal = begin_on(child, running.action() + "; " + script);
    running.arrival();
    const auto first = ask<int>(child, std::string{"add"}, 1);
    const auto second = begin_on(child, "say harmless");
    const auto third = ask<int>(child, std::string{"add"}, 10);
    let_actors_run();
    running.release();
    CHECK(status(fatal.take()) == kind);
    CHECK(first.take() == 1);
    CHECK(second.take() == "harmless");
    CHECK(third.take() == 11);
  }
}

TEST_CASE_FIXTURE(restarts,
                  "without a supervisor, a call behind a fatal one says that it never ran") {
  const auto worker = spawn(rt, puppets, "");
  meeting running;
  const auto fatal = begin_on(worker, running.action() + "; crash");
  running.arrival();
  const auto called = begin_on(worker, "say harmless");
  const auto requested = ask<std::string>(worker, std::string{"act"}, std::string{"say harmless"});
  let_actors_run();
  running.release();
  CHECK(fatal.take().error().began != false);
  for (const auto& innocent : {called.take().error(), requested.take().error()}) {
    CHECK(innocent.kind == failure_kind::runtime_error);
    CHECK(innocent.began == false);
    CHECK(contains(innocent.message, "never ran"));
    CHECK(innocent.backtrace.empty());
    CHECK(innocent.cause().value().signal == SIGSEGV);
  }
}

TEST_CASE_FIXTURE(restarts, "no call slips past a handle during a restart") {
  const auto child = only_child({.max_restarts = no_limit});
  std::atomic<bool> is_over = false;
  auto mistakes = in_background([&] {
    strings found;
    while (!is_over) {
      const auto requested = ask<std::string>(child, std::string{"act"}, std::string{"say"});
      for (const auto& answer : {perform_on(child, "say"), requested.take()}) {
        if (!answer) found.push_back(why(answer));
      }
    }
    return found;
  });
  for (int round = 0; round < 150; ++round) {
    CHECK(status(perform_on(child, "exit 1")) == "runtime_error");
  }
  is_over = true;
  CHECK(mistakes.get() == strings{});
}

TEST_CASE_FIXTURE(restarts, "a kill for a caller's own reasons is not the child's failure") {
  const auto child = only_child({.max_restarts = 0, .backoff = 1h});
  for (int round = 0; round < 2; ++round) {
    meeting running;
    const std::stop_source hanging_up;
    const auto stopped = begin_on(child, running.action(), {.stop = hanging_up.get_token()});
    running.arrival();
    hanging_up.request_stop();
    CHECK(status(stopped.take()) == "cancelled");

    const auto caller = in_actor([&](self_ptr self) {
      call(self, child, acting, running.action(), {}, [](const auto&) {});
    });
    running.arrival();
    send_exit(caller, caf::exit_reason::kill);

    REQUIRE(perform_on(child, "say back") == "back");
    CHECK(status(perform_on(child, "hang", {.timeout = 30ms})) == "timeout");
  }
  CHECK(status(perform_on(child, "crash")) == "runtime_error");
  CHECK(verdict_in(exit_of(child).take()) == "restart_limit_exceeded");
}

TEST_CASE_FIXTURE(restarts, "each child has its own backoff") {
  std::vector<child_spec> children;
  for (char name = 'a'; name <= 't'; ++name) children.push_back(child({name}));
  // One backoff for all would have doubled to three hours by the last child.
  const supervisor_options patient{
      .max_restarts = no_limit, .restart_period = 1h, .backoff = 20ms, .max_backoff = 24h};
  const auto tree = supervise(rt, patient, children).value();
  hear(children.size());
  for (const auto& one : children) end(tree.child(one.name), abnormally);
  std::set<std::string> back;
  while (back.size() < children.size()) CHECK(back.insert(log.take()).second);
}

TEST_CASE_FIXTURE(restarts, "a child that cannot start does not keep a later one down") {
  for (const auto backoff : {0ms, 1ms}) {
    const supervisor_options patient{.max_restarts = ~std::size_t{0}, .backoff = backoff};
    const auto tree = supervise(rt, patient, {fading("broken"), child("healthy")}).value();
    expect("+healthy");
    send_exit(tree.child("broken"), caf::exit_reason::kill);
    end(tree.child("healthy"), abnormally);
    expect("+healthy");
    shut_down(tree);
    expect("-healthy");
  }
}

TEST_CASE_FIXTURE(restarts,
                  "a supervisor gives up on a child that never starts, whatever the pauses") {
  const auto tree = supervise(rt, {.restart_period = 5ms, .backoff = 10ms}, {fading("f")}).value();
  REQUIRE(answers(tree.child("f")));
  send_exit(tree.child("f"), caf::exit_reason::kill);
  const auto verdict = failure_of(exit_of(tree.actor()).take()).value();
  CHECK(verdict.kind == failure_kind::restart_limit_exceeded);
  CHECK(verdict.cause().value().kind == failure_kind::start_failed);
}

TEST_CASE_FIXTURE(restarts, "a child that is killed at its shutdown_timeout leaves no process") {
  const child_spec worker{"w", as_worker(puppets, "fork 2; daemon"), restart::permanent, 1h};
  const std::map<std::string, child_start> stubborn_at{{"s", worker.start},
                                                       {"s/w", as_supervisor({}, {worker})}};
  for (const auto& [path, start] : stubborn_at) {
    const inbox<std::size_t> processes;
    const auto count_processes = [&] {
      processes.put(worker_processes().size());
      return in_actor(
          [](self_ptr /*self*/) -> caf::behavior { return {[](double) { return 0; }}; });
    };
    const auto tree =
        supervise(rt, {strategy::one_for_all},
                  {{"witness", as_actor(count_processes)}, {"s", start, restart::permanent, 30ms}})
            .value();
    CHECK(processes.take() == 0);
    set_last_script(tree.child(path), "hang");
    send_exit(tree.child("witness"), caf::exit_reason::kill);
    CHECK(processes.take() == 0);
    CHECK(perform_on(tree.child(path), "say back") == "back");
    shut_down(tree);
  }
}

TEST_CASE_FIXTURE(restarts, "a child's shutdown_timeout covers its call and its destructor") {
  const scratch_folder folder;
  const auto start = as_worker(puppets, "", {.shutdown_timeout = 1ms});
  const auto tree = supervise(rt, {}, {{"w", start, restart::permanent, 1h}}).value();
  set_last_script(tree.child("w"), "system sleep 0.05; mark " + folder / "destroyed");
  meeting running;
  const auto in_progress = begin_on(tree.child("w"), running.action() + "; say finished");
  running.arrival();
  const auto behind = begin_on(tree.child("w"), "say");
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
  let_actors_run();
  let_actors_run();
  running.release();
  CHECK(in_progress.take() == "finished");
  CHECK(behind.take().error().began == false);
  CHECK(exit_of(tree.actor()).take() == caf::exit_reason::user_shutdown);
  CHECK(slurp(folder / "destroyed") == "ran\n");
}

TEST_CASE_FIXTURE(restarts, "a shutdown_timeout of 0 kills at once") {
  const scratch_folder folder;
  const auto tree =
      supervise(rt, {}, {{"w", as_worker(puppets, ""), restart::permanent, 0s}}).value();
  set_last_script(tree.child("w"), "mark " + folder / "destroyed");
  shut_down(tree);
  CHECK(worker_processes().empty());
  CHECK_FALSE(std::filesystem::exists(folder / "destroyed"));
}

TEST_CASE_FIXTURE(restarts, "the end of a runtime runs the destructors of its idle workers") {
  const scratch_folder folder;
  const worker_options unhurried{.shutdown_timeout = 1h};
  const auto last_script = "mark " + folder / "destroyed";
  const auto spawned = spawn(rt, puppets, "", unhurried);
  const auto supervised = only_child({}, unhurried);
  const auto busy = spawn(rt, puppets, "", unhurried);
  for (const auto& one : {spawned, supervised, busy}) set_last_script(one, last_script);
  pool outliving{rt};
  REQUIRE(outliving.acquire(puppets, "", unhurried).value().call(at_shutdown, last_script));
  meeting running;
  const auto cut_short = begin_on(busy, running.action());
  running.arrival();

  meeting destroying;
  set_last_script(spawned, destroying.action() + "; " + last_script);

  auto ending = in_background([&] { const runtime ended{std::move(rt)}; });
  destroying.arrival();
  CHECK(status(cut_short.take()) == "cancelled");
  destroying.release();
  ending.get();
  CHECK(slurp(folder / "destroyed") == "ran\nran\nran\n");
}

TEST_CASE_FIXTURE(restarts, "an exit for a child that is starting waits for it") {
  meeting constructing;
  const auto tree = supervise(rt, {}, {{"w", as_worker(puppets, constructing.action())}}).value();
  const auto first = constructing.arrival();
  send_exit(tree.child("w"), caf::exit_reason::user_shutdown);
  const auto pid = begin_on(tree.child("w"), "pid");
  constructing.release(2);
  CHECK(pid.take().value() != std::to_string(first));
}

TEST_CASE_FIXTURE(restarts, "the end of a sibling that links to a handle spares the next child") {
  const inbox<caf::actor> handles;
  const auto linking = as_actor([&] {
    const auto handle = handles.take();
    log.put("+linking");
    return in_actor([handle](self_ptr self) -> caf::behavior {
      self->link_to(handle);
      return {[](double) { return 0; }};
    });
  });
  meeting constructing;
  const auto tree = supervise(rt, {strategy::one_for_all, 1, 1h},
                              {{"w", as_worker(puppets, constructing.action())}, {"l", linking}})
                        .value();
  for (int start = 0; start < 2; ++start) handles.put(tree.child("w"));
  constructing.release(2);
  REQUIRE(answers(tree.child("l")));
  CHECK(status(perform_on(tree.child("w"), "crash")) == "runtime_error");
  expect("+linking+linking");
  CHECK(perform_on(tree.child("w"), "say alive") == "alive");
}

TEST_CASE_FIXTURE(restarts, "a supervisor gives up on an actor whose worker never starts") {
  const auto broken = as_actor([&] { return spawn(rt, puppets, "throw no way"); });
  const auto tree = supervise(rt, {.restart_period = 5ms, .backoff = 10ms}, {{"b", broken}});
  CHECK(verdict_in(exit_of(tree.value().actor()).take()) == "restart_limit_exceeded");
}

TEST_CASE_FIXTURE(restarts, "a caller that dies with the worker that it had killed has failed") {
  const auto impatient = as_actor([&] {
    return in_actor([&](self_ptr self) -> caf::behavior {
      const auto worker = spawn(rt, puppets, "");
      self->link_to(worker);
      call(self, worker, acting, "say", {}, [=](const auto& /*started*/) {
        call(self, worker, acting, "hang", {.timeout = 20ms}, [](const auto& /*late*/) {});
      });
      return {[](double) { return 0; }};
    });
  });
  const auto tree = supervise(rt, {.max_restarts = 1, .restart_period = 1h}, {{"i", impatient}});
  CHECK(verdict_in(exit_of(tree.value().actor()).take()) == "restart_limit_exceeded");
}

TEST_CASE_FIXTURE(restarts, "a killed branch takes an actor that ignores its shutdown with it") {
  const inbox<caf::error> reasons;
  const auto stubborn = child("stubborn");
  const auto watched = as_actor([&] {
    const auto actor = in_actor([](self_ptr self) -> caf::behavior {
      self->set_exit_handler([](caf::exit_msg& /*ignored*/) {});
      return {[](double) { return 0; }};
    });
    actor->attach_functor([reasons](const caf::error& why) { reasons.put(why); });
    return actor;
  });
  const auto branch = as_supervisor({}, {{"watched", watched}, stubborn});
  const auto tree = supervise(rt, {}, {{"branch", branch, restart::permanent, 20ms}}).value();
  REQUIRE(answers(tree.child("branch/stubborn")));
  shut_down(tree);
  REQUIRE_FALSE(reasons.is_empty());
  CHECK(reasons.take() == caf::exit_reason::kill);
}

TEST_CASE_FIXTURE(restarts, "the work of starting and stopping children is linear") {
  const auto quiet = as_actor([this] {
    return in_actor([](self_ptr /*self*/) -> caf::behavior { return {[](double) { return 0; }}; });
  });
  const auto cpu_time_per_child = [&](int count) {
    std::vector<child_spec> children;
    for (int number = 1; number <= count; ++number) {
      children.push_back({std::to_string(number), quiet});
    }
    const auto before = std::clock();
    const auto tree = supervise(rt, {}, std::move(children)).value();
    REQUIRE(answers(tree.child(std::to_string(count))));
    shut_down(tree);
    return static_cast<double>(std::clock() - before) / count;
  };
  const auto among_few = cpu_time_per_child(1000);
  CHECK(cpu_time_per_child(40'000) < 4 * among_few);
}

TEST_SUITE_END();

}  // namespace test

#include <csignal>

#include "tests/caf/caf_fixture.hpp"

namespace test {
namespace {

using mapped = result<strings>;

caf::behavior echo_numbers() {
  return {[](int number) { return number; }};
}

#ifdef BULKHEAD_CAF_1
using typed_handle = caf::typed_actor<caf::result<int>(int)>;
#else
using typed_handle = caf::typed_actor<caf::replies_to<int>::with<int>>;
#endif

}  // namespace

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(application, "an actor answers pings while its map runs, and its death ends it") {
  for (const auto reason : {caf::exit_reason::kill, caf::exit_reason::user_shutdown}) {
    meeting deepest;
    const inbox<mapped> done;
    const auto caller = in_actor([&](self_ptr self) {
      map(self, rt, act, strings(2, "daemon; nest 1 nest 1 " + deepest.action()),
          {.concurrency = 2}, done);
      return echo_numbers();
    });
    deepest.arrival();
    deepest.arrival();
    CHECK(ask<int>(caller, 7).take().value() == 7);
    const auto ended = exit_of(caller);
    send_exit(caller, reason);
    CHECK(ended.take() == reason);
    CHECK(comes_to_rest());
    CHECK(done.is_empty());
  }
}

TEST_CASE_FIXTURE(application,
                  "a worker's death leaves its caller and the caller's handlers alone") {
  const inbox<mapped> done;
  const inbox<std::string> disturbed;
  const auto caller = in_actor([&](self_ptr self) {
    self->set_exit_handler([=](caf::exit_msg&) { disturbed.put("exit"); });
    self->set_error_handler([=](caf::error&) { disturbed.put("error"); });
    map(self, rt, act, {"say", "crash"}, {}, done);
    return echo_numbers();
  });
  CHECK(done.take().error().signal == SIGSEGV);
  CHECK(ask<int>(caller, 1).take());
  CHECK(disturbed.is_empty());
  send_exit(caller, caf::exit_reason::user_shutdown);
  CHECK(disturbed.take() == "exit");
  send_exit(caller, caf::exit_reason::kill);
}

TEST_CASE_FIXTURE(application, "the normal exit of an unrelated linked actor changes nothing") {
  meeting running;
  const inbox<mapped> done;
  const auto bystander = in_actor([](self_ptr self) -> caf::behavior {
    return {[self](int number) {
      self->quit();
      return number;
    }};
  });
  in_actor([&](self_ptr self) {
    self->link_to(bystander);
    map(self, rt, act, {running.action() + "; say a"}, {}, done);
  });
  running.arrival();
  ask<int>(bystander, 0);
  CHECK_FALSE(exit_of(bystander).take());
  running.release();
  CHECK(done.take().value() == strings{"a"});
}

TEST_CASE("a caller's abnormal exit that races the end of its run is not swallowed") {
  const inbox<caf::actor> callers;
  auto chosen = options();
  chosen.on_event = [&](const worker_event& event) {
    if (event.kind == worker_event_kind::ended) {
      send_exit(callers.take(), caf::exit_reason::remote_link_unreachable);
    }
  };
  application app{chosen};
  const auto caller = app.in_actor([&](self_ptr self) {
    callers.put(self);
    map(self, app.rt, act, {"say"}, {}, [](const mapped&) {});
    return echo_numbers();
  });
  CHECK(exit_of(caller).take() == caf::exit_reason::remote_link_unreachable);
  CHECK(app.comes_to_rest());
}

TEST_CASE_FIXTURE(application, "an actor that quits normally leaves no work behind") {
  const auto caller = in_actor([&](self_ptr self) {
    map(self, rt, act, {"progress 1; hang"}, {.on_progress = [self](const auto&) { self->quit(); }},
        [](const mapped&) { FAIL_CHECK("a callback ran after quit"); });
  });
  CHECK_FALSE(exit_of(caller).take());
  CHECK(comes_to_rest());
}

TEST_CASE_FIXTURE(application, "typed actors can map and call") {
  const inbox<result<std::vector<int>>> squares;
  const inbox<result<int>> sum;
  const auto typed = in_actor<typed_handle::pointer>(
      [&](typed_handle::pointer self) -> typed_handle::behavior_type {
        map(self, rt, square, std::vector(3000, 3), {.isolation = isolation::warm}, squares);
        call(self, spawn(rt, puppets, ""), adding, 4, {}, sum);
        return {[](int number) { return number; }};
      });
  CHECK(squares.take().value() == std::vector(3000, 9));
  CHECK(sum.take().value() == 4);
}

TEST_CASE_FIXTURE(application, "in-process work does not block the application's scheduler") {
  meeting blocked;
  const inbox<mapped> done;
  const auto caller = in_actor([&](self_ptr self) {
    map(self, rt, act, {blocked.action()}, {.isolation = isolation::in_process}, done);
    return echo_numbers();
  });
  blocked.arrival();
  CHECK(ask<int>(caller, 1).take());
  blocked.release();
  CHECK(done.take());
}

TEST_CASE_FIXTURE(application, "a killed caller's worker keeps its slot until it has ended") {
  meeting blocked;
  const auto caller = in_actor([&](self_ptr self) {
    map(self, rt, act, {blocked.action()}, {.isolation = isolation::in_process},
        [](const mapped&) {});
  });
  blocked.arrival();
  send_exit(caller, caf::exit_reason::kill);
  CHECK(exit_of(caller).take());
  CHECK(rt.run(square, 2));
  CHECK(rt.snapshot().slots_held == 1);
  blocked.release();
  CHECK(comes_to_rest());
}

TEST_CASE("Bulkhead changes no signal handler") {
  const auto dispositions = [] {
    std::vector<void (*)(int)> handlers;
    for (int number = 1; number < SIGRTMIN - 2; ++number) {
      struct sigaction action{};
      ::sigaction(number, nullptr, &action);
      handlers.push_back(action.sa_handler);
    }
    return handlers;
  };
  const auto before = dispositions();
  application app;
  CHECK(app.rt.run(exec, shell("true")));
  CHECK((dispositions() == before));
}

TEST_CASE("attach without configure names the remedy") {
  application::settings config{false};
  caf::actor_system system{config};
  auto rt = attach(system);
  CHECK(contains(why(rt.run(square, 1)), "call bulkhead::configure(config)"));
  CHECK(contains(why(supervise(rt, {}, {})), "configure"));
  CHECK(contains(failure_of(exit_of(spawn(rt, puppets, "")).take())->message, "configure"));
}

TEST_CASE_FIXTURE(application, "a runtime with a system of its own gives no actors away") {
  runtime apart;
  const inbox<mapped> done;
  in_actor([&](self_ptr self) { map(self, apart, act, {"say"}, {}, done); });
  CHECK(contains(why(done.take()), "bulkhead::attach"));
  CHECK_THROWS_AS(spawn(apart, puppets, ""), std::invalid_argument);
}

TEST_CASE("a runtime that outlives its actor system says so") {
  const leak_check leaks;
  meeting running;
  application::settings config;
  std::optional<caf::actor_system> system{config};
  auto rt = attach(*system, options());
  pool workers{rt};
  auto held = workers.acquire(puppets, "").value();
  auto call = in_background([&] { return rt.run(act, running.action()); });
  running.arrival();
  system.reset();
  CHECK(worker_processes().empty());
  CHECK(status(call.get()) == "cancelled");
  CHECK(contains(why(rt.run(square, 1)), "actor system, was destroyed"));
  CHECK(status(held.call(totalling)) == "lease_invalid");
}

TEST_CASE_FIXTURE(application, "an actor system that outlives its runtime hears of it") {
  meeting running;
  const inbox<mapped> done;
  const auto worker = spawn(rt, puppets, "");
  const auto pending = ask<std::string>(worker, std::string{"act"}, running.action());
  const auto caller = in_actor([&](self_ptr self) {
    map(self, rt, act, {running.action()}, {}, done);
    return echo_numbers();
  });
  running.arrival();
  running.arrival();
  REQUIRE(ask<int>(caller, 1).take());
  rt = runtime{};
  CHECK(status(done.take()) == "cancelled");
  CHECK(status(pending.take()) == "cancelled");
  CHECK(verdict_in(exit_of(worker).take()) == "cancelled");
  CHECK(ask<int>(caller, 1).take());
}

TEST_CASE_FIXTURE(application, "an actor's map grows caps, and is asked about retries") {
  const inbox<mapped> done;
  const inbox<std::string> asked;
  const auto never_again = [=](const failure& error) {
    asked.put(error.message);
    return false;
  };
  const auto caller = in_actor([&](self_ptr self) {
    map(self, rt, act, strings{"hog 40; error grown"},
        {.memory = 16_MiB, .memory_up_to = 64_MiB, .retry = {.attempts = 9, .when = never_again}},
        done);
    return echo_numbers();
  });
  CHECK(status(done.take()) == "task_error");
  CHECK(asked.take() == "grown");
  CHECK(asked.is_empty());
}

TEST_SUITE_END();

}  // namespace test

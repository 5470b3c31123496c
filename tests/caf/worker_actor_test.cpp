#include <csignal>

#include "tests/caf/caf_fixture.hpp"

namespace test {

using namespace std::string_literals;

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(application, "a spawned worker answers calls and plain requests") {
  const auto worker = spawn(rt, puppets, "", {.memory = 64_MiB});
  CHECK(ask<int>(worker, "add"s, 5).take().value() == 5);
  CHECK(why(ask<int>(worker, "add"s, -1).take()) == "task_error: negative");
  CHECK(ask<int>(worker, "total"s).take().value() == 5);
  CHECK(perform_on(worker, "nest 1 say deep").value() == "deep");
  CHECK(perform_on(worker, "fill 8").value().size() == 8_MiB);
}

TEST_CASE_FIXTURE(application, "a message that has no method gets an error, and harms nothing") {
  const auto worker = spawn(rt, puppets, "");
  for (const auto& answer : {ask<int>(worker, "subtract"s, 1), ask<int>(worker, "add"s, "one"s),
                             ask<int>(worker, 3.5)}) {
    const auto refused = why(answer.take());
    CHECK(refused.starts_with("invalid_request: the behaviour 'puppet' has no method"));
    CHECK(contains(refused, "add int32(int32)"));
  }
  CHECK(contains(why(ask<int>(worker, "count"s, 1).take()), "use bulkhead::call"));
  CHECK(ask<int>(worker, "add"s, 1).take().value() == 1);
}

TEST_CASE_FIXTURE(application, "the exit reason and every pending request carry the verdict") {
  meeting running;
  const auto worker = spawn(rt, puppets, "", {.memory = 64_MiB});
  const inbox<result<std::string>> answers;
  const inbox<caf::error> linked;
  in_actor([&](self_ptr self) {
    self->set_exit_handler([=](caf::exit_msg& exit) { linked.put(exit.reason); });
    self->link_to(worker);
    request<std::string>(self, worker, answers, "act"s, running.action() + "; hog 200");
    request<std::string>(self, worker, answers, "act"s, "say late"s);
    call(self, worker, acting, "say later", {}, answers);
  });
  running.arrival();
  running.release();
  for (int pending = 0; pending < 3; ++pending) CHECK(status(answers.take()) == "memory_exceeded");
  const auto reason = linked.take();
  CHECK(failure_of(reason)->message.starts_with("reached its 64 MiB cap"));
  CHECK(contains(caf::to_string(reason), "memory_exceeded: reached its 64 MiB cap"));
  CHECK(rt.snapshot().slots_held == 0);
  CHECK(status(perform_on(worker, "say too late")) == "memory_exceeded");
}

TEST_CASE("failure_of finds nothing in other reasons") {
  CHECK_FALSE(failure_of(caf::error{}));
  CHECK_FALSE(failure_of(caf::exit_reason::kill));
  CHECK_FALSE(failure_of(caf::make_error(caf::sec::runtime_error, "one", "two")));
}

TEST_CASE_FIXTURE(application, "a worker that does not start ends its actor with the cause") {
  const auto verdict = failure_of(exit_of(spawn(rt, puppets, "abort")).take());
  CHECK(verdict->kind == failure_kind::start_failed);
  CHECK(verdict->signal == SIGABRT);
}

TEST_CASE_FIXTURE(application, "an exit shuts the worker down in order, before the actor ends") {
  const scratch_folder folder;
  const auto worker = spawn(rt, puppets, "", {.shutdown_timeout = 1h});
  const inbox<result<void>> prepared;
  in_actor([&](self_ptr self) {
    call(self, worker, at_shutdown, "mark " + folder / "log", {}, prepared);
  });
  CHECK(prepared.take());
  send_exit(worker, caf::exit_reason::user_shutdown);
  CHECK(exit_of(worker).take() == caf::exit_reason::user_shutdown);
  CHECK(slurp(folder / "log") == "ran\n");
  fixture::check_at_rest(rt);
}

TEST_CASE_FIXTURE(application, "a busy worker goes with its actor, and the request is answered") {
  for (const auto reason : {caf::exit_reason::kill, caf::exit_reason::user_shutdown}) {
    meeting running;
    const auto worker = spawn(rt, puppets, "");
    const auto pending = ask<std::string>(worker, "act"s, running.action());
    running.arrival();
    send_exit(worker, reason);
    CHECK(status(pending.take()) == "cancelled");
    CHECK(comes_to_rest());
  }
}

TEST_CASE_FIXTURE(application, "a worker that nobody can reach goes away") {
  CHECK(perform_on(spawn(rt, puppets, ""), "say"));
  CHECK(comes_to_rest());
}

TEST_CASE_FIXTURE(application, "a timeout ends a running call's worker, but not a waiting call's") {
  meeting running;
  const auto worker = spawn(rt, puppets, "");
  const auto first = ask<std::string>(worker, "act"s, running.action());
  running.arrival();
  CHECK(contains(why(perform_on(worker, "abort", {.timeout = 10ms})), "while it waited"));
  const std::stop_source stop;
  stop.request_stop();
  CHECK(status(perform_on(worker, "abort", {.stop = stop.get_token()})) == "cancelled");
  running.release();
  CHECK(first.take());
  with_enough_time(100ms, [&](auto limit) {
    const auto done = perform_on(worker, "hang", {.timeout = limit});
    CHECK(status(done) == "timeout");
    return !contains(why(done), "while it waited");
  });
  CHECK(verdict_in(exit_of(worker).take()) == "timeout");
}

TEST_CASE_FIXTURE(application, "rows stream into an actor in order, ahead of the verdict") {
  const inbox<std::pair<std::string, int>> done;
  in_actor([&](self_ptr self) {
    const auto next = std::make_shared<int>();
    stream(
        self, spawn(rt, puppets, ""), counting, {100'000, "abort"}, {},
        [next](int row) { *next += row == *next; },
        [=](const result<std::string>& summary) { done.put({status(summary), *next}); });
  });
  CHECK(done.take() == std::pair{"runtime_error"s, 100'000});
}

TEST_CASE_FIXTURE(application, "an endless stream ends with the actor that reads it") {
  const auto worker = spawn(rt, puppets, "");
  in_actor([&](self_ptr self) {
    stream(self, worker, counting, {-1, ""}, {}, [self](int) { self->quit(); }, [](const auto&) {});
  });
  CHECK(verdict_in(exit_of(worker).take()) == "cancelled");
}

TEST_CASE_FIXTURE(application, "actors lease from a pool, wait their turn, and give back") {
  pool one{rt, {.max_workers = 1, .queue_wait = 1h}};
  const inbox<result<int>> sums;
  for (int tenant = 0; tenant < 3; ++tenant) {
    in_actor([&](self_ptr self) {
      acquire(self, one, puppets, "", {}, [=](const result<caf::actor>& lease) {
        call(self, lease.value(), adding, 1, {}, sums);
      });
    });
  }
  CHECK(std::set{*sums.take(), *sums.take(), *sums.take()} == std::set{1, 2, 3});
  CHECK(eventually([&] { return one.snapshot().leased == 0; }));

  const auto held = one.acquire(puppets, "");
  const inbox<result<caf::actor>> refused;
  in_actor([&](self_ptr self) { acquire(self, one, puppets, "", {.queue_wait = 0s}, refused); });
  CHECK(status(refused.take()) == "pool_exhausted");
}

TEST_CASE_FIXTURE(application, "a lease goes back when the actor that took it fails") {
  pool one{rt, {.max_workers = 1}};
  const inbox<result<caf::actor>> leased;
  const auto tenant = in_actor([&](self_ptr self) -> caf::behavior {
    acquire(self, one, puppets, "", {}, leased);
    return {[](int) {}};
  });
  const auto lease = leased.take().value();
  send_exit(tenant, caf::exit_reason::user_shutdown);
  CHECK(exit_of(lease).take());
  CHECK(one.acquire(puppets, ""));
  CHECK(rt.snapshot().workers_started == 1);
}

TEST_CASE_FIXTURE(application,
                  "a lease's end reaches its tenant only through the tenant's own link") {
  pool one{rt, {.max_workers = 1}};
  for (const bool links : {false, true}) {
    const inbox<caf::actor> leased;
    const auto tenant = in_actor([&](self_ptr self) -> caf::behavior {
      acquire(self, one, puppets, "", {}, [=](const result<caf::actor>& lease) {
        if (links) self->link_to(*lease);
        leased.put(*lease);
      });
      return {[](int number) { return number; }};
    });
    const auto lease = leased.take();
    if (links) {
      CHECK_FALSE(perform_on(lease, "abort"));
      CHECK(verdict_in(exit_of(tenant).take()) == "runtime_error");
    } else {
      send_exit(lease, caf::exit_reason::kill);
      CHECK(eventually([&] { return one.snapshot().leased == 0; }));
      CHECK(ask<int>(tenant, 1).take());
    }
  }
}

TEST_SUITE_END();

}  // namespace test

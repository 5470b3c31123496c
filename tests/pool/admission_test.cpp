#include "tests/pool/pool_fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(pool_fixture, "a worker is reused only for the same key") {
  pool one{rt, {.max_workers = 1}};
  const scratch_folder folder;
  const internal::unique_fd home{::open(".", O_PATH)};
  std::string argument;
  worker_options chosen;
  const std::vector<std::function<void()>> changes{
      [&] { argument = "say"; },
      [&] { chosen.memory = 64_MiB; },
      [&] { chosen.shutdown_timeout = 2s; },
      [&] { chosen.trace = 1; },
      [&] { ::setenv("BULKHEAD_TEST_VALUE", "1", 1); },
      [&] { std::filesystem::current_path(folder.path); }};
  const auto current = [&] { return pid_of(one.acquire(puppets, argument, chosen).value()); };
  for (const auto& change : changes) {
    const auto before = current();
    CHECK(current() == before);
    change();
    CHECK(current() != before);
    CHECK_FALSE(is_alive(before));
  }
  chosen.expected_version = "2";
  CHECK(status(one.acquire(puppets, argument, chosen)) == "version_mismatch");
  CHECK(one.snapshot().restarts.at(restart_reason::evicted) == changes.size() + 1);
  CHECK(rt.snapshot().peak_slots_held == 1);
  ::unsetenv("BULKHEAD_TEST_VALUE");
  CHECK(::fchdir(home.get()) == 0);
}

TEST_CASE_FIXTURE(pool_fixture, "a full pool refuses, or with queue_wait times out") {
  const auto first = take();
  const auto second = take();
  CHECK(status(workers.acquire(puppets, "")) == "pool_exhausted");
  CHECK(status(workers.acquire(puppets, "", {.queue_wait = 10ms})) == "queue_timeout");
  CHECK(workers.snapshot().queue_depth == 0);
  CHECK(rt.snapshot().slots_held == 2);
}

TEST_CASE_FIXTURE(pool_fixture, "the queue is first come, first served, and can be left") {
  pool one{rt, {.max_workers = 1, .queue_wait = 1h}};
  auto held = take(one);
  std::stop_source leave;
  std::vector<std::future<int>> turns;
  for (std::size_t place = 0; place < 5; ++place) {
    turns.push_back(in_background([&, place] {
      auto mine =
          one.acquire(puppets, "", {.stop = place == 2 ? leave.get_token() : std::stop_token{}});
      return mine ? mine->call(adding, 1).value() : 0;
    }));
    REQUIRE(eventually([&] { return one.snapshot().queue_depth == place + 1; }));
  }
  leave.request_stop();
  CHECK(turns[2].get() == 0);
  CHECK(one.snapshot().queue_depth == 4);
  held.release();
  CHECK(std::vector{turns[0].get(), turns[1].get(), turns[3].get(), turns[4].get()} ==
        std::vector{1, 2, 3, 4});
}

TEST_CASE("pool workers take the runtime's slots, and can wait for one") {
  runtime rt{options(1)};
  pool one{rt, {.max_workers = 1}};
  meeting running;
  auto run = in_background([&] { return rt.run(act, running.action()); });
  running.arrival();
  CHECK(status(one.acquire(puppets, "")) == "parallel_capacity_exceeded");
  auto waiting = in_background([&] { return one.acquire(puppets, "", {.queue_wait = 1h}); });
  REQUIRE(eventually([&] { return one.snapshot().queue_depth == 1; }));
  running.release();
  const auto held = waiting.get();
  CHECK(held);
  CHECK(status(rt.run(square, 1)) == "parallel_capacity_exceeded");
}

TEST_CASE("an idle worker gives way to a run, a nested run and another pool") {
  runtime rt{options(2)};
  pool first{rt, {.max_workers = 2}};
  pool second{rt, {.max_workers = 2}};
  const auto fill_with_idle_workers = [&] {
    const auto one = first.acquire(puppets, "");
    const auto other = first.acquire(puppets, "");
    REQUIRE((one && other));
  };
  const auto evictions = [&] { return first.snapshot().restarts[restart_reason::evicted]; };

  fill_with_idle_workers();
  CHECK(why(rt.run(square, 2)) == "ok");
  CHECK(evictions() == 1);
  fill_with_idle_workers();
  CHECK(why(rt.run(square, 2, {.queue_wait = 1h})) == "ok");
  CHECK(evictions() == 2);
  fill_with_idle_workers();
  CHECK(rt.run(act, "nest 1 say inner").value() == "inner");
  CHECK(evictions() == 4);
  fill_with_idle_workers();
  CHECK(why(second.acquire(puppets, "")) == "ok");
  CHECK(evictions() == 5);
}

TEST_CASE("a run that waits for a slot gets that of the next lease to be released") {
  runtime rt{options(1)};
  pool one{rt, {.max_workers = 1}};
  auto held = one.acquire(puppets, "").value();
  auto waiting = in_background([&] { return rt.run(square, 3, {.queue_wait = 1h}); });
  REQUIRE(eventually([&] { return rt.snapshot().queue_depth == 1; }));
  held.release();
  CHECK(without_waiting([&] { return waiting.get(); }).value() == 9);
}

TEST_CASE_FIXTURE(pool_fixture, "the memory budget refuses a new worker but not a warm one") {
  pool tight{rt, {.max_workers = 3, .total_memory_budget = 40_MiB}};
  auto held = take(tight);
  CHECK(held.call(acting, "hog 48"));
  CHECK(status(tight.acquire(puppets, "")) == "memory_budget_exceeded");
  CHECK(tight.snapshot().resident_bytes > 48_MiB);
  held.release();
  take(tight).cycle();
  CHECK(tight.acquire(puppets, ""));
}

TEST_CASE_FIXTURE(pool_fixture,
                  "each cycling policy replaces a worker before more work, and says so") {
  // False if the policy struck before the worker was worn out.
  const auto cycles = [&](const pool_options& policy, restart_reason reason) {
    pool cycling{rt, policy};
    const auto wear_out = [&](lease<puppet>& held) {
      std::ignore = held.call(totalling);
      auto pid = held.call(acting, "hog 48; pid");
      CHECK((pid || status(pid) == "lease_invalid"));
      std::this_thread::sleep_for(policy.idle_cycle_after.value_or(0s));
      return pid;
    };
    auto held = take(cycling);
    if (!wear_out(held)) return false;
    const auto refused = held.call(totalling);
    CHECK(status(refused) == "lease_invalid");
    CHECK(refused.error().detail["reason"] == to_string(reason));
    CHECK(held.snapshot().ended_by == reason);

    held = take(cycling);
    const auto worn = wear_out(held);
    held.release();
    held = take(cycling);
    const auto next = held.call(acting, "pid");
    CHECK((next || status(next) == "lease_invalid"));
    if (!worn || !next) return false;
    CHECK(*next != *worn);
    const auto restarts = cycling.snapshot().restarts.at(reason);
    CHECK(restarts >= 2);
    return restarts == 2;
  };
  CHECK(cycles({.worker_memory_ceiling = 40_MiB}, restart_reason::memory_ceiling));
  CHECK(cycles({.max_requests = 2}, restart_reason::max_requests));
  with_enough_time(
      250ms, [&](auto limit) { return cycles({.idle_cycle_after = limit}, restart_reason::idle); });
}

TEST_CASE_FIXTURE(pool_fixture, "an idle worker is cycled without waiting for a request") {
  pool cycling{rt, {.idle_cycle_after = 20ms}};
  take(cycling);
  CHECK(eventually([&] { return rt.snapshot().slots_held == 0; }));
  CHECK(cycling.snapshot().restarts.at(restart_reason::idle) == 1);
}

TEST_CASE_FIXTURE(pool_fixture, "a sample that cannot be taken decides nothing") {
  pool blind{rt, {.max_workers = 2, .total_memory_budget = 1, .worker_memory_ceiling = 1}};
  auto held = take(blind, {.isolation = isolation::in_process});
  CHECK(held.call_each(adding, {1}));
  CHECK(held.call(adding, 1));
  CHECK(blind.acquire(puppets, "", {.isolation = isolation::in_process}));
  CHECK_FALSE(held.snapshot().resident_bytes);
  CHECK(blind.snapshot().memory_samples == 0);
  CHECK(blind.snapshot().memory_samples_unavailable > 0);
}

TEST_CASE_FIXTURE(pool_fixture, "a constructor that always aborts is retried 16 times, no more") {
  for (int attempt = 0; attempt <= 16; ++attempt) {
    REQUIRE(status(workers.acquire(puppets, "abort")) == "start_failed");
  }
  const auto refused = why(workers.acquire(puppets, "abort"));
  CHECK(contains(refused, "restart_limit_exceeded: workers of 'puppet' failed 17 times"));
  CHECK(contains(refused, "SIGABRT"));
  CHECK(rt.snapshot().workers_started == 17);
  CHECK(workers.acquire(puppets, "say another key"));
}

TEST_CASE_FIXTURE(pool_fixture, "only failures count towards the limit, and only for a period") {
  with_enough_time(250ms, [&](auto period) {
    pool strict{rt, {.max_restarts = 0, .restart_period = period}};
    for (int round = 0; round < 3; ++round) take(strict).cycle();
    auto held = take(strict);
    const auto earliest = after(period);
    CHECK_FALSE(held.call(acting, "abort"));
    const auto next = status(strict.acquire(puppets, ""));
    REQUIRE((next == "restart_limit_exceeded" || (next == "ok" && has_passed(earliest))));
    CHECK(eventually([&] { return strict.acquire(puppets, "").has_value(); }));
    REQUIRE(has_passed(earliest));
    return next == "restart_limit_exceeded";
  });
}

TEST_CASE_FIXTURE(pool_fixture, "shutdown asks, then kills, then reaps") {
  const scratch_folder folder;
  std::optional<pool> ending{std::in_place, rt, pool_options{.max_workers = 2}};
  auto polite = take(*ending, {.shutdown_timeout = 1h});
  auto stubborn = take(*ending, {.shutdown_timeout = 50ms});
  CHECK(polite.call(at_shutdown, "mark " + folder / "log"));
  CHECK(stubborn.call(at_shutdown, "daemon; hang"));
  polite.release();
  ending.reset();
  CHECK(slurp(folder / "log") == "ran\n");
  check_at_rest();
  CHECK(stubborn.call(totalling).error().detail["reason"] == "shutdown");
}

TEST_CASE_FIXTURE(pool_fixture, "queue_wait also bounds the wait for a worker that is leaving") {
  pool one{rt, {.max_workers = 1}};
  meeting leaving;
  auto held = take(one, {.shutdown_timeout = 1h});
  CHECK(held.call(at_shutdown, leaving.action()));
  held.cycle();
  const auto refused = one.acquire(puppets, "", {.queue_wait = 10ms});
  CHECK(status(refused) == "queue_timeout");
  CHECK(contains(why(refused), "still shutting down"));
  leaving.release();
}

TEST_CASE_FIXTURE(pool_fixture, "wrong pool options are named") {
  CHECK(contains(why(pool{rt, {.max_workers = 9}}.acquire(puppets, "")), "only 8 slots"));
  CHECK(status(pool{rt, {.max_workers = 0}}.acquire(puppets, "")) == "invalid_request");
  CHECK(status(workers.acquire(puppets, "", {.isolation = isolation::fresh})) == "invalid_request");
  CHECK(status(
            workers.acquire(puppets, "", {.memory = 64_MiB, .isolation = isolation::in_process})) ==
        "invalid_request");
}

TEST_CASE_FIXTURE(pool_fixture, "a snapshot counts requests by outcome") {
  auto held = take();
  std::ignore = held.call(adding, 1);
  std::ignore = held.call(adding, -1);
  std::ignore = held.call(acting, "abort");
  const auto totals = workers.snapshot();
  CHECK(totals.requests == 3);
  CHECK(totals.calls.ok == 1);
  CHECK(totals.calls.failed ==
        std::map<failure_kind, std::uint64_t>{{failure_kind::runtime_error, 1},
                                              {failure_kind::task_error, 1}});
  CHECK(totals.workers == 0);
  CHECK(totals.leased == 0);
  CHECK(held.snapshot().requests == 3);
}

TEST_SUITE_END();

}  // namespace test

#include <random>
#include <ranges>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

runtime_options budget_of(std::size_t bytes) {
  auto chosen = options(32);
  chosen.memory_budget = bytes;
  return chosen;
}

}  // namespace

TEST_SUITE_BEGIN("budget");

TEST_CASE("what cannot work under a budget is refused with the remedy") {
  runtime rt{budget_of(128_MiB)};
  pool workers{rt};
  CHECK(contains(why(rt.run(square, 1)), "set .memory"));
  CHECK(contains(why(workers.acquire(puppets, "")), "set .memory"));
  CHECK(contains(why(rt.run(square, 1, {.memory = 1_GiB})),
                 "1 GiB can never fit the memory budget of 128 MiB"));
  CHECK(contains(why(rt.run(square, 1, {.memory = 64_MiB, .memory_up_to = 32_MiB})),
                 "below the cap of 64 MiB"));
  CHECK(contains(why(rt.run(square, 1, {.memory = 64_MiB, .retry = {0}})), "use 1 or more"));
  CHECK(contains(why(runtime{budget_of(64)}.run(square, 1)), "it is in bytes"));
  CHECK(rt.snapshot().workers_started == 0);
}

TEST_CASE("as many run at once as fit, and another run fails or queues as for a slot") {
  runtime rt{budget_of(100_MiB)};
  meeting running;
  auto mapped = in_background([&] {
    return rt.map(act, strings(4, running.action()), {.memory = 32_MiB, .concurrency = 8});
  });
  for (int worker = 0; worker < 3; ++worker) running.arrival();
  CHECK(rt.snapshot().memory_held == 96_MiB);
  CHECK(status(rt.run(square, 1, {.memory = 32_MiB})) == "memory_budget_exceeded");
  CHECK(status(pool{rt}.acquire(puppets, "", {.memory = 32_MiB})) == "memory_budget_exceeded");
  CHECK(status(rt.run(square, 1, {.memory = 32_MiB, .queue_wait = 1ms})) == "queue_timeout");
  running.release(4);
  CHECK(why(mapped.get()) == "ok");
  CHECK((rt.snapshot().peak_memory_held == 96_MiB && rt.snapshot().memory_held == 0));
}

TEST_CASE("an endless stream of small items does not starve a large one") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    runtime rt{budget_of(128_MiB)};
    std::stop_source enough;
    auto stream = in_background([&] {
      return rt.for_each(
          square, std::views::iota(0) | std::views::transform([](int) { return 2; }),
          {.memory = 32_MiB, .concurrency = 4, .isolation = level, .stop = enough.get_token()},
          [](std::size_t /*index*/, const outcome<int>& done) {
            if (!done && status(done) != "cancelled") FAIL_CHECK(why(done));
          });
    });
    REQUIRE(eventually([&] { return rt.snapshot().ok > 8; }));
    const auto large =
        rt.run(act, "hog 80", {.memory = 32_MiB, .queue_wait = 1min, .memory_up_to = 1_GiB});
    CHECK(why(large) == "ok");
    const auto so_far = rt.snapshot().ok;
    CHECK(eventually([&] { return rt.snapshot().ok > so_far; }));
    enough.request_stop();
    CHECK(status(stream.get()) == "cancelled");
  }
}

TEST_CASE("idle pool workers give their memory to a growing item, and leased ones fail it") {
  runtime rt{budget_of(128_MiB)};
  pool workers{rt};
  const run_options growing{.memory = 32_MiB, .memory_up_to = 128_MiB};
  auto held = workers.acquire(puppets, "", {.memory = 64_MiB}).value();
  CHECK(status(without_waiting([&] { return rt.run(act, "hog 80", growing); })) ==
        "memory_budget_exceeded");
  held.release();
  CHECK(why(rt.run(act, "hog 80", growing)) == "ok");
}

TEST_CASE("nested work never waits for memory") {
  runtime rt{budget_of(100_MiB)};
  CHECK(rt.run(act, "nest 5 say inner", {.memory = 32_MiB}).value() == "inner");
  CHECK(rt.run(act, "nest 1 say inner", {.memory = 64_MiB}).value() ==
        "nested memory_budget_exceeded");
}

TEST_CASE(
    "under random sizes, nesting, stops and crashes, the budget holds and all that fits finishes") {
  constexpr auto budget = 256_MiB;
  const leak_check leaks;
  // An account of the test's own, from what the workers' ends say about their whole lives.
  std::vector<std::pair<std::chrono::steady_clock::time_point, long>> changes;
  auto chosen = budget_of(budget);
  chosen.on_event = [&](const worker_event& event) {
    if (event.kind != worker_event_kind::ended) return;
    const auto now = std::chrono::steady_clock::now();
    changes.emplace_back(now - event.usage.wall, event.usage.cap_bytes);
    changes.emplace_back(now, -static_cast<long>(event.usage.cap_bytes));
  };
  runtime rt{chosen};
  const auto one_caller = [&](std::uint32_t own_seed) {
    std::mt19937 random{own_seed};
    for (int round = 0; round < 4; ++round) {
      strings scripts;
      strings expected;
      for (int item = 0; item < 10; ++item) {
        const auto draw = random() % 20;
        const auto size = draw < 12 ? random() % 8 : draw < 15 ? 20 + random() % 120 : 400;
        scripts.push_back(draw < 16   ? "hog " + std::to_string(size)
                          : draw < 18 ? "crash"
                                      : "nest 3 hog " + std::to_string(random() % 24));
        expected.emplace_back(draw < 15 || draw >= 18 ? "ok"
                              : draw == 15            ? "memory_exceeded"
                                                      : "runtime_error");
      }
      std::stop_source stop;
      const auto stop_after = random() % 4 == 0 ? random() % 10 : scripts.size() + 1;
      std::size_t settled = 0;
      const auto ended = rt.for_each(
          act, scripts,
          {.memory = 16_MiB << random() % 2,
           .concurrency = 1 + random() % 6,
           .isolation = random() % 3 == 0 ? isolation::warm : isolation::fresh,
           .stop = stop.get_token(),
           .queue_wait = 2min,
           .memory_up_to = 1_GiB,
           .retry = {1 + random() % 2}},
          [&](std::size_t index, const outcome<std::string>& done) {
            if (settled++ == stop_after) stop.request_stop();
            CHECK(done.usage.cap_bytes <= budget);
            // Nested work does not queue, so it may find no room; nothing else may go wrong with
            // it.
            if (done && done->starts_with("nested"))
              CHECK(*done == "nested memory_budget_exceeded");
            if (!stop.stop_requested())
              CHECK_MESSAGE(status(done) == expected[index], scripts[index], ": ", why(done));
          });
      CHECK((stop.stop_requested() || (ended && settled == scripts.size())));
    }
  };
  CAPTURE(seed());
  std::vector<std::future<void>> callers;
  for (std::uint32_t caller = 0; caller < 3; ++caller) {
    callers.push_back(in_background([&, caller] { one_caller(seed() + caller); }));
  }
  for (auto& caller : callers) caller.get();
  const auto totals = rt.snapshot();
  CHECK(totals.peak_memory_held <= budget);
  std::ranges::sort(changes);
  long live = 0;
  long most = 0;
  for (const auto& [when, change] : changes) most = std::max(most, live += change);
  CHECK((most > budget / 2 && most <= budget));
  CHECK((totals.memory_held == 0 && totals.queue_depth == 0));
  fixture::check_at_rest(rt);
}

TEST_SUITE_END();

}  // namespace test

#include <csignal>
#include <numeric>
#include <ranges>

#include "tests/pool/pool_fixture.hpp"

namespace test {

static_assert(std::movable<lease<puppet>> && !std::copyable<lease<puppet>>);

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(pool_fixture, "one instance serves typed methods and keeps its state") {
  for (const auto level : {isolation::warm, isolation::in_process}) {
    auto held = take({.isolation = level});
    CHECK(held.call(adding, 5).value() == 5);
    CHECK(held.call(adding, 2, {.timeout = 1h}).value() == 7);
    CHECK(held.call(totalling).value() == 7);
    CHECK((pid_of(held) == ::getpid()) == (level == isolation::in_process));
  }
}

TEST_CASE_FIXTURE(pool_fixture, "a lease is released once, by whoever holds it last") {
  auto first = take();
  auto second = std::move(first);
  CHECK(status(first.call(totalling)) == "lease_invalid");  // NOLINT(bugprone-use-after-move)
  CHECK(workers.snapshot().leased == 1);
  second.release();
  second.release();
  CHECK_FALSE(second.valid());
  CHECK(workers.snapshot().leased == 0);
  CHECK(workers.snapshot().workers == 1);
}

TEST_CASE_FIXTURE(pool_fixture, "a task_error leaves the lease valid") {
  auto held = take();
  CHECK(why(held.call(adding, -1)) == "task_error: negative");
  CHECK(held.valid());
  CHECK(held.call(adding, 1).value() == 1);
}

TEST_CASE_FIXTURE(pool_fixture, "the call that ends a worker has the cause, later ones do not") {
  using row = std::tuple<std::string, std::string, restart_reason>;
  for (const auto& [script, kind, reason] :
       {row{"crash", "runtime_error", restart_reason::crash},
        row{"throw x", "runtime_error", restart_reason::crash},
        row{"hog 200", "memory_exceeded", restart_reason::memory_exceeded},
        row{"hang", "timeout", restart_reason::timeout},
        row{"progress 1; hang", "cancelled", restart_reason::cancelled}}) {
    std::stop_source stop;
    auto held = take({.memory = 64_MiB});
    const auto pid = pid_of(held);
    CHECK(status(held.call(acting, script,
                           {.timeout = script == "hang" ? 50ms : 1h,
                            .stop = stop.get_token(),
                            .on_progress = [&](const progress&) { stop.request_stop(); }})) ==
          kind);
    CHECK_FALSE(is_alive(pid));
    CHECK_FALSE(held.valid());
    CHECK(held.snapshot().ended_by == reason);
    CHECK(status(held.call(totalling)) == "lease_invalid");
    CHECK(workers.snapshot().restarts.contains(reason));
  }
  check_at_rest();
}

TEST_CASE_FIXTURE(pool_fixture, "a worker that dies between calls gives back its slot at once") {
  auto held = take();
  ::kill(pid_of(held), SIGKILL);
  CHECK(eventually([&] { return rt.snapshot().slots_held == 0 && !held.valid(); }));
  CHECK(held.call(totalling).error().signal == SIGKILL);
  CHECK(status(held.call(totalling)) == "lease_invalid");
}

TEST_CASE_FIXTURE(pool_fixture, "cycle ends the lease, and the next one has a new process") {
  auto held = take();
  const auto pid = pid_of(held);
  CHECK(held.call(acting, "hog 40"));
  CHECK(held.snapshot().resident_bytes > 40_MiB);
  held.cycle();
  CHECK(held.call(totalling).error().detail["reason"] == "requested");
  auto next = take();
  CHECK(pid_of(next) != pid);
  CHECK(next.snapshot().resident_bytes < 40_MiB);
}

TEST_CASE_FIXTURE(pool_fixture, "a stopped token or a past deadline sends nothing") {
  auto held = take();
  const std::stop_source stop;
  stop.request_stop();
  CHECK(status(held.call(adding, 1, {.stop = stop.get_token()})) == "cancelled");
  CHECK(status(held.call_each(adding, {1, 2}, {.stop = stop.get_token()})) == "cancelled");
  CHECK(status(held.call(adding, 1, {.deadline = after(-1s)})) == "timeout");
  CHECK(workers.snapshot().requests == 0);
  CHECK(held.call(totalling).value() == 0);
}

TEST_CASE_FIXTURE(pool_fixture, "a token or a timeout has no hold on later calls") {
  with_enough_time(100ms, [&](auto limit) {
    auto held = take();
    const std::stop_source stop;
    const auto first = held.call(adding, 1, {.timeout = limit, .stop = stop.get_token()});
    if (status(first) == "timeout") return false;
    CHECK(why(first) == "ok");
    stop.request_stop();
    const std::chrono::duration<double> longer = 2 * limit;
    CHECK(why(held.call(acting, "system sleep " + std::to_string(longer.count()))) == "ok");
    return true;
  });
}

TEST_CASE_FIXTURE(pool_fixture, "the answer to a call that timed out never reaches a later one") {
  for (int round = 0; round < 40; ++round) {
    pool lenient{rt, {.max_workers = 1}};
    auto held = take(lenient);
    const auto raced = held.call(acting, "say old", {.timeout = round * 3us});
    CHECK((raced ? *raced == "old" : status(raced) == "timeout"));
    CHECK(held.valid() == raced.has_value());
    held.release();
    CHECK(take(lenient).call(acting, "say new").value() == "new");
  }
}

TEST_CASE_FIXTURE(pool_fixture, "a bulk call is one dispatch, or one per item with a token") {
  auto held = take();
  const std::vector ones(10'000, 1);
  std::vector<int> sums(ones.size());
  std::iota(sums.begin(), sums.end(), 1);
  CHECK(held.call_each(adding, ones).value() == sums);
  CHECK(workers.snapshot().requests == 1);
  const std::stop_source unused;
  CHECK(held.call_each(adding, {1, 2}, {.stop = unused.get_token()}).value() ==
        std::vector{10'001, 10'003});
  CHECK(workers.snapshot().requests == 3);
  CHECK(held.call_each(adding, std::vector<int>{}).value().empty());
}

TEST_CASE_FIXTURE(pool_fixture, "a bulk call stops at its first failure and names it") {
  auto held = take();
  CHECK(why(held.call_each(adding, {1, 2, -1, 100})) == "item 2: task_error: negative");
  CHECK(held.call(totalling).value() == 3);
  CHECK(held.call_each(acting, {"say", "abort", "say"}).error().index == 1);
}

TEST_CASE_FIXTURE(pool_fixture, "a bulk call that a sink cancels stops there, with no results") {
  for (const auto level : {isolation::warm, isolation::in_process}) {
    const scratch_folder folder;
    std::stop_source stop;
    const auto on_progress = [&](const progress& step) {
      if (step.index == 1) stop.request_stop();
    };
    const auto all = take({.isolation = level})
                         .call_each(acting, strings(9, "mark " + folder / "log" + "; progress 1"),
                                    {.stop = stop.get_token(), .on_progress = on_progress});
    CHECK(status(all) == "cancelled");
    CHECK(slurp(folder / "log") == "ran\nran\n");
  }
}

TEST_CASE_FIXTURE(pool_fixture, "a range that throws before anything is sent harms no worker") {
  auto held = take();
  const auto throwing =
      std::views::iota(0, 2) | std::views::transform([](int) { return std::stoi("x"); });
  CHECK_THROWS_AS(std::ignore = held.call_each(adding, throwing), std::invalid_argument);
  CHECK(held.call(adding, 1).value() == 1);
}

TEST_CASE_FIXTURE(pool_fixture, "an in-process method sees its timeout") {
  CHECK(
      status(take({.isolation = isolation::in_process}).call(acting, "poll", {.timeout = 20ms})) ==
      "timeout");
}

TEST_CASE_FIXTURE(pool_fixture, "a lease serves one call at a time") {
  auto held = take();
  std::string inner;
  CHECK(held.call(acting, "progress 1",
                  {.on_progress = [&](const progress&) { inner = status(held.call(totalling)); }}));
  CHECK(inner == "invalid_request");
}

TEST_CASE_FIXTURE(pool_fixture, "a method can nest, under its worker's cap") {
  auto held = take({.memory = 64_MiB, .trace = 9});
  CHECK(held.call(acting, "nest 2 trace").value() == "9");
  CHECK(held.call(acting, "nest 1 hog 200").value() == "nested memory_exceeded");
  CHECK(status(held.call(acting, "nest 2 hang", {.timeout = 100ms})) == "timeout");
  check_at_rest();
}

TEST_CASE_FIXTURE(pool_fixture, "a worker that has sat idle is still held to its cap") {
  auto held = take({.memory = 64_MiB});
  std::this_thread::sleep_for(300ms);
  CHECK(status(held.call(acting, "share 300; hang")) == "memory_exceeded");
}

TEST_CASE_FIXTURE(fixture, "a call's own trace needs no other worker, and lasts for that call") {
  pool workers{rt};
  std::set<std::string> pids;
  for (const int request : {1, 2, 2, 3}) {
    auto held = workers.acquire(puppets, "", {.trace = "worker"}).value();
    CHECK(held.call(acting, "trace", {.trace = request}).value() == std::to_string(request));
    CHECK(held.call(acting, "nest 1 trace", {.trace = request}).value() == std::to_string(request));
    if (request != 2) CHECK(held.call(acting, "trace").value() == "\"worker\"");
    pids.insert(held.call(acting, "pid", {.trace = request}).value());
  }
  CHECK(pids.size() == 1);
}

TEST_SUITE_END();

}  // namespace test

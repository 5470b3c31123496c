#include <random>
#include <thread>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

using time_point = std::chrono::steady_clock::time_point;

time_point as_time(const result<std::string>& nanoseconds) {
  return time_point{std::chrono::nanoseconds{std::stol(nanoseconds.value())}};
}

const task nested_deadline{"nested_deadline", [](std::chrono::seconds asked, context& ctx) {
                             return ctx.map(act, {"deadline"}, {.deadline = after(asked)})->front();
                           }};
const task cancels_nested{
    "cancels_nested", [](int, context& ctx) {
      std::stop_source stop;
      return status(ctx.map(act, {"progress 1; hang"},
                            {.stop = stop.get_token(),
                             .on_progress = [&](const progress&) { stop.request_stop(); }}));
    }};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture, "the deadline ends a run and names an item") {
  const auto mapped = rt.map(act, strings(6, "hang"), {.deadline = after(50ms), .concurrency = 2});
  CHECK(status(mapped) == "timeout");
  CHECK(mapped.error().index < 2U);
  CHECK(rt.snapshot().workers_started <= 2);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "an expired deadline spawns nothing") {
  CHECK(status(rt.run(square, 2, {.deadline = after(-1s)})) == "timeout");
  const auto all = rt.map_settled(square, {1, 2, 3}, {.deadline = after(0s)});
  CHECK(std::ranges::all_of(all, [](const auto& one) { return status(one) == "timeout"; }));
  CHECK(all.size() == 3);
  CHECK(rt.snapshot().workers_started == 0);
}

TEST_CASE_FIXTURE(fixture, "the deadline covers sending to a worker that never reads") {
  rt.pause();
  const std::string large(64_MiB, 'x');
  with_enough_time(100ms, [&](auto limit) {
    CHECK(status(rt.run(echo, large, {.deadline = after(limit)})) == "timeout");
    return rt.snapshot().workers_started > 0;
  });
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "the deadline ends a run that is waiting for input") {
  feed<int> silent;
  CHECK(status(rt.for_each(square, silent, {.deadline = after(20ms)},
                           [](std::size_t, const auto&) {})) == "timeout");
}

TEST_CASE_FIXTURE(fixture, "the deadline kills workers while the sink is blocked") {
  with_enough_time(500ms, [&](auto limit) {
    meeting running;
    const auto deadline = after(limit);
    bool blocked_in_time = false;
    const auto block = [&](std::size_t, const auto&) {
      CHECK(eventually([&] { return running.has_arrival() || has_passed(deadline); }));
      if (has_passed(deadline)) return;
      blocked_in_time = true;
      CHECK(eventually([pid = running.arrival()] { return !is_alive(pid); }));
    };
    CHECK(status(rt.for_each(act, {running.action() + "; hang", "say"},
                             {.deadline = deadline, .concurrency = 2}, block)) == "timeout");
    return blocked_in_time;
  });
}

TEST_CASE_FIXTURE(fixture, "a timeout counts from each item's own start") {
  with_enough_time(250ms, [&](auto limit) {
    const auto began = std::chrono::steady_clock::now();
    const auto all =
        rt.map_settled(act, {"hang", "spin", "say c"}, {.timeout = limit, .concurrency = 1});
    CHECK(
        why(all[0]).starts_with("item 0: timeout: still running after " + format_duration(limit)));
    CHECK(status(all[1]) == "timeout");
    CHECK((all[2] || status(all[2]) == "timeout"));
    REQUIRE(has_passed(began + limit * (all[2] ? 2 : 3)));
    return all[2] && all[1].usage.wall >= limit * 4 / 5;
  });
}

TEST_CASE_FIXTURE(fixture, "a worker that ends early is reported without waiting for a limit") {
  CHECK(status(rt.run(act, "exit 0", {.deadline = after(24h), .timeout = 24h})) == "runtime_error");
  CHECK(rt.run(square, 3, {.timeout = std::chrono::nanoseconds::max()}).value() == 9);
}

TEST_CASE_FIXTURE(fixture, "workers see the deadline, and nested runs can only shorten it") {
  const auto deadline = after(1h);
  CHECK(as_time(rt.run(act, "deadline")) == no_deadline);
  CHECK(as_time(rt.run(act, "deadline", {.deadline = deadline})) == deadline);
  CHECK(as_time(rt.run(act, "deadline", {.deadline = deadline, .timeout = 1min})) < after(30min));
  CHECK(as_time(rt.run(nested_deadline, 9h, {.deadline = deadline})) == deadline);
  CHECK(as_time(rt.run(nested_deadline, 1min, {.deadline = deadline})) < after(30min));
}

TEST_CASE_FIXTURE(fixture, "a deadline that ends a nested run is its parent's verdict too") {
  for (int round = 0; round < 10; ++round) {
    CHECK(status(rt.run(act, "nest 2 hang", {.deadline = after(20ms)})) == "timeout");
    CHECK(status(rt.run(act, "nest 2 hang", {.timeout = 20ms})) == "timeout");
    check_at_rest();
  }
}

TEST_CASE_FIXTURE(fixture, "kill_grace sends SIGTERM first and SIGKILL after it") {
  with_enough_time(250ms, [&](auto grace) {
    const scratch_folder folder;
    std::stop_source stop;
    const auto earliest = after(grace);
    const auto done = rt.run(act, "on_term " + folder / "log" + "; progress 1; hang",
                             {.stop = stop.get_token(),
                              .on_progress = [&](const progress&) { stop.request_stop(); },
                              .kill_grace = grace});
    CHECK(status(done) == "cancelled");
    CHECK(done.error().signal == SIGKILL);
    CHECK(has_passed(earliest));
    return slurp(folder / "log") == "term";
  });
}

TEST_CASE_FIXTURE(fixture, "the grace covers children whose parent has died, and ends with them") {
  const scratch_folder folder;
  meeting running;
  meeting cleaning;
  // It waits in a subshell, because a signal that comes just before `read` does not interrupt it.
  spit(folder / "child", "trap '" + cleaning.script() + "; echo clean > " + folder / "log" +
                             "; exit 0' TERM; (" + running.script() + ")");
  std::stop_source stop;
  auto call = in_background([&] {
    return rt.run(exec, shell("setsid sh " + folder / "child" + " & wait"),
                  {.stop = stop.get_token(), .kill_grace = 1h});
  });
  running.arrival();
  const auto root = worker_processes().front();
  stop.request_stop();
  cleaning.arrival();
  CHECK(eventually([&] { return !is_alive(root); }));
  cleaning.release();
  CHECK(status(call.get()) == "cancelled");
  CHECK(slurp(folder / "log") == "clean\n");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a token that is already stopped sends nothing") {
  const std::stop_source stop;
  stop.request_stop();
  CHECK(status(rt.map(square, {1, 2}, {.stop = stop.get_token()})) == "cancelled");
  CHECK(rt.snapshot().workers_started == 0);
}

TEST_CASE_FIXTURE(fixture, "cancelling from another thread ends workers at every depth") {
  meeting deepest;
  std::stop_source stop;
  auto call = in_background(
      [&] { return rt.run(act, "nest 1 nest 1 " + deepest.action(), {.stop = stop.get_token()}); });
  deepest.arrival();
  stop.request_stop();
  CHECK(status(call.get()) == "cancelled");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a worker can cancel its own nested run") {
  CHECK(rt.run(cancels_nested, 0).value() == "cancelled");
}

TEST_CASE("cancellation that races the end of a run is never lost") {
  std::stop_source stop;
  auto chosen = options();
  // The worker is dead and its result complete, but the call has not returned.
  chosen.on_event = [&](const worker_event& event) {
    if (event.kind == worker_event_kind::ended) stop.request_stop();
  };
  runtime rt{chosen};
  CHECK(status(rt.map(square, {2}, {.stop = stop.get_token()})) == "cancelled");
  stop = {};
  CHECK(status(rt.run(square, 2, {.stop = stop.get_token()})) == "cancelled");
}

TEST_CASE_FIXTURE(fixture, "a stop at a random moment gives all results or none") {
  std::mt19937 random{seed()};
  for (int round = 0; round < 100; ++round) {
    std::stop_source stop;
    const std::jthread stopper{[&, delay = std::chrono::microseconds{random() % 4000}] {
      std::this_thread::sleep_for(delay);
      stop.request_stop();
    }};
    const auto mapped = rt.map(square, {1, 2, 3}, {.stop = stop.get_token()});
    CHECK((mapped ? *mapped == std::vector{1, 4, 9} : status(mapped) == "cancelled"));
    REQUIRE(rt.snapshot().slots_held == 0);
  }
}

TEST_CASE_FIXTURE(fixture, "pause stops the workers and their timeouts until resume") {
  with_enough_time(500ms, [&](auto limit) {
    meeting running;
    const auto expiry = after(limit);
    auto call = in_background(
        [&] { return rt.run(act, "nest 1 " + running.action(), {.timeout = limit}); });
    REQUIRE(eventually([&] { return running.has_arrival() || is_ready(call); }));
    if (is_ready(call)) return false;
    const auto stat = "/proc/" + std::to_string(running.arrival()) + "/stat";
    rt.pause();
    const auto time_left = expiry - std::chrono::steady_clock::now();
    CHECK(eventually([&] { return contains(slurp(stat), ") T ") || is_ready(call); }));
    running.release();
    const bool was_held = call.wait_for(limit * 6 / 5) == std::future_status::timeout;
    const auto later_expiry = after(time_left);
    rt.resume();
    const auto done = call.get();
    REQUIRE((done ? was_held : status(done) == "timeout" && has_passed(later_expiry)));
    return done && done.usage.wall < limit;
  });
}

TEST_CASE_FIXTURE(fixture, "cpu_time counts the whole tree, and not waiting") {
  CHECK(status(rt.run(act, "spin", {.cpu_time = 50ms})) == "cpu_time_exceeded");
  CHECK(status(rt.run(exec, shell("timeout 300 sh -c 'while :; do :; done' & wait"),
                      {.cpu_time = 50ms})) == "cpu_time_exceeded");
  CHECK(why(rt.run(exec, shell("sleep 0.4"), {.cpu_time = 300ms})) == "ok");
}

TEST_CASE_FIXTURE(fixture, "cpu_time counts children that nobody waits for, and each only once") {
  const auto ended = rt.run(act, "unwaited 200", {.cpu_time = 200ms});
  CHECK(status(ended) == "cpu_time_exceeded");
  CHECK(ended.usage.cpu > 200ms);
  const auto within = rt.run(act, "unwaited 3", {.cpu_time = 1min});
  CHECK(why(within) == "ok");
  if (!is_sanitized()) CHECK(within.usage.cpu < 3 * 100ms * 3 / 2);
}

TEST_SUITE_END();

}  // namespace test

#include <atomic>
#include <barrier>
#include <thread>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

/// Its destructor runs after the result has been sent.
struct lingering {
  std::string script;
  bulkhead::context* ctx = nullptr;

  lingering() = default;
  lingering(std::string script, context* ctx) : script{std::move(script)}, ctx{ctx} {}
  lingering(const lingering& other) : script{other.script} {}
  lingering& operator=(const lingering&) = default;
  ~lingering() {
    if (ctx != nullptr) std::ignore = perform(script, *ctx);
  }
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(lingering, script)

const task lingers{
    "lingers", [](std::string script, context& ctx) { return lingering{std::move(script), &ctx}; }};
const task nest_and_wait{
    "nest_and_wait", [](int x, context& ctx) { return ctx.map(square, {x}, {.queue_wait = 1h}); }};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE("of many threads racing for the slots, exactly as many win") {
  const leak_check leaks;
  runtime rt{options(3)};
  meeting held;
  constexpr int racers = 12;
  std::barrier start{racers};
  std::atomic<int> refused = 0;
  std::vector<std::future<bool>> calls;
  calls.reserve(racers);
  for (int racer = 0; racer < racers; ++racer) {
    calls.push_back(in_background([&] {
      start.arrive_and_wait();
      const auto done = rt.run(act, held.action());
      if (status(done) == "parallel_capacity_exceeded") ++refused;
      return done.has_value();
    }));
  }
  for (int winner = 0; winner < 3; ++winner) held.arrival();
  CHECK(eventually([&] { return refused == racers - 3; }));
  held.release(racers);
  CHECK(std::ranges::count_if(calls, [](auto& call) { return call.get(); }) == 3);
  CHECK(rt.snapshot().peak_slots_held == 3);
  fixture::check_at_rest(rt);
}

TEST_CASE("a run short of slots goes on with the workers that it has") {
  runtime rt{options(2)};
  CHECK(rt.map(square, std::vector(30, 3), {.concurrency = 8}).value() == std::vector(30, 9));
  CHECK(rt.snapshot().peak_slots_held == 2);
}

TEST_CASE("a run that has begun does not lose its only slot to a rival") {
  runtime rt{options(1)};
  meeting first;
  strings items(100, "say");
  items.front() = first.action();
  auto mapped = in_background([&] { return rt.map(act, items); });
  first.arrival();
  first.release();
  while (mapped.wait_for(1ms) != std::future_status::ready) std::ignore = rt.run(square, 1);
  CHECK(why(mapped.get()) == "ok");
}

TEST_CASE("a worker that has sent its result but lingers keeps its slot") {
  runtime rt{options(1)};
  meeting after_the_result;
  auto call = in_background([&] { return rt.run(lingers, after_the_result.action()); });
  after_the_result.arrival();
  CHECK(rt.snapshot().slots_held == 1);
  CHECK(status(rt.run(square, 2)) == "parallel_capacity_exceeded");
  after_the_result.release();
  CHECK(why(call.get()) == "ok");
  CHECK(rt.snapshot().slots_held == 0);
}

TEST_CASE_FIXTURE(fixture, "a complete result outranks a later crash, but not a hit cap") {
  CHECK(why(rt.run(lingers, "abort")) == "ok");
  CHECK(status(rt.run(lingers, "hog 200", {.memory = 64_MiB})) == "memory_exceeded");
}

TEST_CASE("with one slot: A runs, B and C wait; B is cancelled, then A; C runs and B never does") {
  const leak_check leaks;
  runtime rt{options(1)};
  const scratch_folder folder;
  meeting running;
  std::stop_source stop_a;
  std::stop_source stop_b;
  const auto call = [&](std::string script, std::stop_token stop) {
    return in_background([&, script = std::move(script), stop = std::move(stop)] {
      return rt.run(act, script, {.stop = stop, .queue_wait = 1h});
    });
  };
  auto a = call(running.action(), stop_a.get_token());
  running.arrival();
  auto b = call("mark " + folder / "b", stop_b.get_token());
  auto c = call("say c", {});
  REQUIRE(eventually([&] { return rt.snapshot().queue_depth == 2; }));
  stop_b.request_stop();
  CHECK(status(b.get()) == "cancelled");
  stop_a.request_stop();
  CHECK(status(a.get()) == "cancelled");
  CHECK(c.get().value() == "c");
  CHECK(slurp(folder / "b").empty());
  CHECK(rt.snapshot().workers_started == 2);
  fixture::check_at_rest(rt);
}

TEST_CASE("waiting for a slot ends with queue_wait or with the deadline") {
  runtime rt{options(1)};
  meeting running;
  auto holder = in_background([&] { return rt.run(act, running.action()); });
  running.arrival();
  CHECK(status(rt.run(square, 1, {.queue_wait = 10ms})) == "queue_timeout");
  CHECK(status(rt.run(square, 1, {.deadline = after(10ms), .queue_wait = 1h})) == "timeout");
  running.release();
  CHECK(holder.get());
}

TEST_CASE("nesting with no slot left fails at once, and a worker cannot opt to wait") {
  runtime rt{options(1)};
  CHECK(rt.run(act, "nest 1 say").value() == "nested parallel_capacity_exceeded");
  const auto passed_on = rt.run(nest_and_wait, 2);
  CHECK(status(passed_on) == "task_error");
  CHECK(passed_on.error().detail["cause"]["kind"] == "parallel_capacity_exceeded");
}

TEST_CASE("with twice as many slots as its concurrency, one level of nesting always fits") {
  for (const std::size_t slots : {6, 7}) {
    runtime rt{options(slots)};
    const auto mapped = rt.map(act, strings(12, "nest 5 say in"), {.concurrency = 3});
    CHECK(mapped.value() == strings(12, "in"));
    CHECK(rt.snapshot().peak_slots_held <= slots);
  }
}

TEST_CASE_FIXTURE(fixture, "nested workers run side by side where slots allow") {
  meeting all;
  auto call = in_background([&] { return rt.run(act, "nest 4 " + all.action()); });
  for (int worker = 0; worker < 4; ++worker) all.arrival();
  CHECK(rt.snapshot().slots_held == 5);
  all.release(4);
  CHECK(call.get());
}

TEST_CASE_FIXTURE(fixture, "a killed worker takes its nested workers and their slots with it") {
  meeting deepest;
  auto call = in_background([&] { return rt.run(act, "nest 1 nest 2 " + deepest.action()); });
  deepest.arrival();
  deepest.arrival();
  ::kill(worker_processes().front(), SIGKILL);
  CHECK(call.get().error().signal == SIGKILL);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "nested runs inherit the trace and report to the outer sinks") {
  int steps = 0;
  const auto done = rt.run(act, "nest 1 nest 1 progress 3, trace",
                           {.on_progress = [&](const progress&) { ++steps; }, .trace = "id-7"});
  CHECK(done);
  CHECK(rt.run(act, "nest 1 nest 1 trace", {.trace = "id-7"}).value() == "\"id-7\"");
  CHECK(steps == 3);
}

TEST_SUITE_END();

}  // namespace test

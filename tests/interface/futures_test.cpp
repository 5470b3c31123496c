#include <sys/stat.h>
#include <sys/wait.h>

#include <coroutine>
#include <latch>
#include <random>
#include <thread>

#include "tests/interface/work.hpp"

namespace test {
namespace {

const task idle{"idle", [] {}};
const task relay{"relay",
                 [](const std::string& script, context& ctx) { return ctx.run(act, script); }};

/// A runtime whose only slot is taken by a future, until the test releases that.
struct one_busy_slot {
  one_busy_slot() { running.arrival(); }

  leak_check leaks;
  meeting running;
  runtime rt{options(1)};
  future<std::string> first = rt.submit(act, running.action() + "; say first");
};

struct coroutine {
  struct promise_type {
    coroutine get_return_object() {
      return {std::coroutine_handle<promise_type>::from_promise(*this)};
    }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
  std::coroutine_handle<> handle;
};

coroutine sum_of_two_squares(runtime& rt, std::promise<int>& sum) {
  const auto four = rt.submit(square, 2);
  const auto nine = co_await rt.submit(square, 3);
  four.wait();
  sum.set_value(*nine + *co_await four);
}

coroutine set_after(future<std::string> awaited, bool& resumed) {
  std::ignore = co_await awaited;
  resumed = true;
}

std::size_t thread_count() {
  return static_cast<std::size_t>(
      std::ranges::distance(std::filesystem::directory_iterator{"/proc/self/task"}));
}

TEST_CASE_FIXTURE(fixture, "a future gives what run would, as often as it is asked") {
  const future<int> sum = rt.submit(add, {1, 2}, {.memory = 64_MiB});
  CHECK(sum.get() == 3);
  CHECK(sum.get().usage.cap_bytes == 64_MiB);
  CHECK(sum.ready());
  CHECK(rt.submit(idle).get());
  CHECK(rt.submit(square, 3, {.isolation = isolation::in_process}).get() == 9);
  const auto crashed = rt.submit(act, "abort").get();
  CHECK(crashed.error().signal == SIGABRT);
  CHECK(!crashed.error().index);
  CHECK(rt.submit(act, "hog 200", {.memory = 32_MiB}).get() == failure_kind::memory_exceeded);
  CHECK(rt.submit(act, "hang", {.timeout = 20ms}).get() == failure_kind::timeout);
  CHECK(rt.submit(idle, {.memory = 1}).get() == failure_kind::invalid_request);
  CHECK(rt.submit(exec, {.argv = {"echo", "hi"}}).get()->out == "hi\n");
  check_at_rest();
}

TEST_CASE_FIXTURE(one_busy_slot, "work that waits keeps the surroundings of its submit") {
  namespace fs = std::filesystem;
  const scratch_folder folder;
  const auto home = fs::current_path();
  const mode_t usual_mask = ::umask(0);
  const auto descriptors = open_descriptors();
  std::vector<future<output>> seen;
  for (const std::string name : {"7", "27", "77"}) {
    fs::create_directory(folder / name);
    fs::current_path(folder / name);
    ::setenv("SUBMITTED", name.c_str(), 1);
    ::umask(static_cast<mode_t>(std::stoi(name, nullptr, 8)));
    seen.push_back(rt.submit(exec, shell("echo $SUBMITTED $(umask) $(basename $(pwd -P))")));
  }
  fs::current_path(home);
  ::unsetenv("SUBMITTED");
  ::umask(usual_mask);
  CHECK(open_descriptors().size() <= descriptors.size());
  fs::remove(folder / "77");
  running.release();
  CHECK(seen[0].get()->out == "7 0007 7\n");
  CHECK(seen[1].get()->out == "27 0027 27\n");
  CHECK(contains(why(seen[2].get()), "/77', where it was submitted"));
}

TEST_CASE_FIXTURE(one_busy_slot, "work that waits keeps its own options and sinks") {
  std::vector<std::uint64_t> steps(2);
  std::vector<future<std::string>> all;
  for (const std::size_t cap : {32_MiB, 32_MiB, 48_MiB}) {
    all.push_back(rt.submit(act, "say", {.memory = cap}));
  }
  for (const std::size_t at : {0, 1}) {
    all.push_back(rt.submit(act, "progress " + std::to_string(at + 1),
                            {.on_progress = [&, at](auto& step) { steps[at] = step.current; }}));
  }
  running.release();
  CHECK(all[1].get().usage.cap_bytes == 32_MiB);
  CHECK(all[2].get().usage.cap_bytes == 48_MiB);
  all.back().wait();
  CHECK(steps == std::vector<std::uint64_t>{1, 2});
}

TEST_CASE_FIXTURE(one_busy_slot, "futures wait in order, with their own copy and no thread") {
  const auto threads = thread_count();
  std::vector<future<std::string>> all;
  std::vector<int> order;
  std::latch heard{20};
  for (int i = 0; i < 20; ++i) {
    all.push_back(rt.submit(echo, std::string(100'000, static_cast<char>('a' + i))));
    all.back().then([&, i](auto& /*done*/) {
      order.push_back(i);
      heard.count_down();
    });
  }
  CHECK(!all.front().wait_for(10ms));
  CHECK(thread_count() == threads);
  CHECK(rt.snapshot().queue_depth == 20);
  running.release();
  heard.wait();
  CHECK(std::ranges::is_sorted(order));
  CHECK(all.back().get().value() == std::string(100'000, 't'));
  CHECK(rt.snapshot().peak_slots_held == 1);
}

TEST_CASE_FIXTURE(one_busy_slot,
                  "the deadline and queue_wait end a wait, and the timeout does not") {
  const auto deadline = after(30ms);
  const auto patient = rt.submit(add, {1, 2}, {.timeout = 1min});
  const auto late = rt.submit(idle, {.deadline = deadline}).get();
  CHECK(has_passed(deadline));
  CHECK(late.error().detail["limit"] == "deadline");
  CHECK(contains(why(rt.submit(idle, {.queue_wait = 20ms}).get()),
                 "queue_timeout: its turn did not come within 20 ms"));
  running.release();
  CHECK(patient.get() == 3);
  CHECK(rt.submit(idle, {.queue_wait = 1ns}).get());
}

TEST_CASE_FIXTURE(fixture, "futures fill the slots, but leave some for their nested work") {
  meeting running;
  std::vector<future<output>> commands;
  for (int i = 0; i < 9; ++i) commands.push_back(rt.submit(exec, shell(running.script())));
  for (int i = 0; i < 8; ++i) running.arrival();
  CHECK(rt.snapshot().queue_depth == 1);
  running.release(9);
  for (const auto& one : commands) CHECK(one.get());
  running.arrival();

  std::vector<future<std::string>> relays;
  for (int i = 0; i < 12; ++i)
    relays.push_back(rt.submit(relay, running.action(), {.concurrency = 2}));
  for (int i = 0; i < 4; ++i) running.arrival();
  running.release(12);
  for (const auto& one : relays) CHECK(one.get());
}

TEST_CASE("a future waits for a slot that a lease holds") {
  runtime rt{options(1)};
  pool warm{rt, {.max_workers = 1}};
  auto held = warm.acquire(puppets, "").value();
  const auto patient = rt.submit(add, {1, 2});
  CHECK(rt.submit(idle, {.queue_wait = 20ms}).get() == failure_kind::queue_timeout);
  CHECK(!patient.ready());
  held.release();
  CHECK(patient.get() == 3);
}

TEST_CASE_FIXTURE(one_busy_slot, "cancelled and dropped work never starts, or is killed") {
  const scratch_folder folder;
  const auto mark = "mark " + folder / "ran";
  std::stop_source stop;
  const auto by_hand = rt.submit(act, mark);
  const auto by_token = rt.submit(act, mark, {.stop = stop.get_token()});
  std::ignore = rt.submit(act, mark);
  by_hand.cancel();
  stop.request_stop();
  CHECK(by_hand.get() == failure_kind::cancelled);
  CHECK(by_token.get() == failure_kind::cancelled);
  CHECK(rt.submit(act, mark, {.stop = stop.get_token()}).get() == failure_kind::cancelled);
  CHECK(rt.snapshot().queue_depth == 0);

  first.cancel();
  CHECK(first.get() == failure_kind::cancelled);
  fixture::check_at_rest(rt);
  first = rt.submit(act, running.action());
  const auto worker = running.arrival();
  first = rt.submit(act, "say next");
  CHECK(first.get() == "next");
  CHECK(!is_alive(worker));
  first.cancel();
  CHECK(first.get() == "next");
  CHECK(!std::filesystem::exists(folder / "ran"));
}

TEST_CASE_FIXTURE(one_busy_slot, "a callback outlives its future, and may wait for another") {
  std::promise<int> heard;
  rt.submit(square, 3).then([&, only = std::make_unique<int>(1)](outcome<int> nine) {
    heard.set_value(*rt.submit(add, {*nine, *only}).get());
  });
  running.release();
  CHECK(heard.get_future().get() == 10);
  std::string at_once;
  first.then([&](auto& done) { at_once = *done; });
  CHECK(at_once == "first");
}

TEST_CASE_FIXTURE(fixture, "a coroutine awaits futures") {
  std::promise<int> sum;
  sum_of_two_squares(rt, sum);
  CHECK(sum.get_future().get() == 13);
}

TEST_CASE_FIXTURE(one_busy_slot, "a coroutine that is destroyed while it waits is not resumed") {
  bool resumed = false;
  set_after(std::move(first), resumed).handle.destroy();
  CHECK(rt.submit(idle).get());
  rt = runtime{options()};
  CHECK(!resumed);
}

TEST_CASE_FIXTURE(fixture, "sinks and retries work, and what a sink throws reaches get") {
  std::uint64_t steps = 0;
  CHECK(rt.submit(act, "progress 3", {.on_progress = [&](auto& step) { steps = step.current; }})
            .get());
  CHECK(steps == 3);
  CHECK(rt.submit(act, "abort", {.retry = {.attempts = 3}}).get().usage.attempts == 3);

  const auto thrown = rt.submit(act, "progress 1; hang",
                                {.on_progress = [](auto&) { throw std::range_error{"full"}; }});
  CHECK_THROWS_AS(std::ignore = thrown.get(), std::range_error);
  thrown.then([](auto& done) { CHECK(why(done) == "cancelled: its sink threw: full"); });
  const auto stuck =
      rt.submit(act, "progress 1", {.on_progress = [&](auto&) { rt.submit(idle).wait(); }});
  CHECK_THROWS_AS(std::ignore = stuck.get(), std::logic_error);
}

TEST_CASE_FIXTURE(one_busy_slot, "the end of the runtime settles every future and callback") {
  const auto queued = rt.submit(idle);
  std::string heard;
  rt.submit(idle).then([&](auto& done) { heard = why(done); });
  {
    const auto moved = std::move(rt);
  }
  CHECK(contains(heard, "was destroyed"));
  CHECK(first.get() == failure_kind::cancelled);
  CHECK(queued.get() == failure_kind::cancelled);
  CHECK(contains(why(rt.submit(idle).get()), "moved from"));  // NOLINT(bugprone-use-after-move)
  CHECK(future<int>{}.get() == failure_kind::invalid_request);
}

TEST_CASE("a callback may destroy the runtime") {
  const auto descriptors = open_descriptors();
  {
    meeting running;
    auto rt = std::make_unique<runtime>(options(1));
    const auto first = rt->submit(act, running.action());
    const auto second = rt->submit(act, "hang");
    std::promise<void> gone;
    first.then([&](auto& /*done*/) {
      rt.reset();
      gone.set_value();
    });
    running.arrival();
    running.release();
    gone.get_future().wait();
    CHECK(second.get() == failure_kind::cancelled);
  }
  // The callback's thread lets go of the rest once the callback has returned.
  CHECK(eventually([&] { return open_descriptors() == descriptors; }));
}

TEST_CASE_FIXTURE(one_busy_slot, "in a child of fork, futures fail instead of hanging") {
  const pid_t child = ::fork();
  if (child == 0) {
    const bool refused = first.get() == failure_kind::invalid_request &&
                         rt.submit(idle).get() == failure_kind::invalid_request;
    first = {};
    {
      const auto moved = std::move(rt);
    }
    std::_Exit(refused ? 0 : 1);
  }
  int status = -1;
  ::waitpid(child, &status, 0);
  CHECK(status == 0);
  running.release();
  CHECK(first.get() == "first");
}

TEST_CASE("whatever threads do to futures, each is heard of once and gives its own value") {
  constexpr int threads = 4;
  constexpr int each = 60;
  const leak_check leaks;
  std::atomic<int> heard = 0;
  std::atomic<int> wrong = 0;
  std::latch all_heard{threads * each};
  {
    runtime rt{options(3)};
    const auto submit_many = [&](std::uint32_t own_seed) {
      std::mt19937 random{own_seed};
      for (int i = 0; i < each; ++i) {
        const auto fate = random() % 5;
        std::stop_source stop;
        const std::chrono::microseconds pause{random() % 3000};
        const auto sum = rt.submit(
            add, {i, 1},
            {.deadline = fate == 0 ? after(pause) : no_deadline, .stop = stop.get_token()});
        sum.then([&, i, fate](auto& done) {
          const auto allowed = fate == 0 ? failure_kind::timeout : failure_kind::cancelled;
          if (done != i + 1 && (fate > 2 || done != allowed)) ++wrong;
          ++heard;
          all_heard.count_down();
        });
        if (random() % 2 == 0) sum.wait_for(pause);
        if (fate == 1) sum.cancel();
        if (fate == 2) stop.request_stop();
      }
    };
    std::vector<std::jthread> users;
    for (int i = 0; i < threads; ++i) users.emplace_back(submit_many, seed() + i);
    all_heard.wait();
    fixture::check_at_rest(rt);
  }
  CHECK(heard == threads * each);
  CHECK(wrong == 0);
}

}  // namespace
}  // namespace test

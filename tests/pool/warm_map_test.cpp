#include <numeric>
#include <random>
#include <ranges>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

const run_options warm{.isolation = isolation::warm};
const run_options in_process{.isolation = isolation::in_process};

/// Scripts that each note their run in a file named by their index.
strings marks_in(const scratch_folder& folder, std::size_t count) {
  strings items;
  while (items.size() < count) items.push_back("mark " + folder / std::to_string(items.size()));
  return items;
}

const task nest_in_process{"nest_in_process", [](int x, context& ctx) {
                             return status(ctx.map(square, {x}, in_process));
                           }};

}  // namespace

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(fixture, "warm workers are reused across items and gone after the run") {
  const auto pids =
      rt.map(act, strings(500, "pid"), {.concurrency = 2, .isolation = isolation::warm}).value();
  CHECK(std::set(pids.begin(), pids.end()).size() <= 2);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "many warm items come back complete and in order") {
  std::vector<int> items(40'000);
  std::iota(items.begin(), items.end(), 0);
  for (const auto& how : {warm, in_process}) {
    const auto squares = rt.map(square, items, how).value();
    CHECK(std::ranges::equal(squares, items, {}, {}, [](int x) { return x * x; }));
  }
}

TEST_CASE_FIXTURE(fixture, "the exact warm item is blamed, the others are kept, none runs twice") {
  const scratch_folder folder;
  const std::array<std::pair<std::string, std::string>, 5> faults{{{"crash", "runtime_error"},
                                                                   {"throw x", "runtime_error"},
                                                                   {"exit 0", "runtime_error"},
                                                                   {"error x", "task_error"},
                                                                   {"hog 200", "memory_exceeded"}}};
  std::mt19937 random{seed()};
  auto items = marks_in(folder, 600);
  strings expected(items.size(), "ok");
  for (std::size_t fault = 0; fault < 12; ++fault) {
    const auto index = fault * 50 + random() % 50;
    items[index] += "; " + faults.at(fault % faults.size()).first;
    expected[index] = faults.at(fault % faults.size()).second;
  }
  const auto all = rt.map_settled(
      act, items,
      {.memory = 64_MiB, .timeout = 1h, .concurrency = 3, .isolation = isolation::warm});
  for (std::size_t index = 0; index < all.size(); ++index) {
    CHECK(status(all[index]) == expected[index]);
    CHECK(slurp(folder / std::to_string(index)) == "ran\n");
  }
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a warm item that hangs does not cost its neighbours their time") {
  constexpr auto limit = 500ms;
  const scratch_folder folder;
  std::mt19937 random{seed()};
  auto items = marks_in(folder, 150);
  for (std::size_t fault = 0; fault < 3; ++fault) items[fault * 50 + random() % 50] += "; hang";
  auto earliest = std::chrono::steady_clock::now();
  const auto all = rt.map_settled(
      act, items, {.timeout = limit, .concurrency = 1, .isolation = isolation::warm});
  for (std::size_t index = 0; index < all.size(); ++index) {
    const auto runs = slurp(folder / std::to_string(index));
    if (status(all[index]) == "timeout") {
      earliest += limit;  // A stall can time out any item, but each must have had its whole limit.
      CHECK((runs == "ran\n" || runs.empty()));
    } else {
      CHECK((all[index] && !items[index].ends_with("hang") && runs == "ran\n"));
    }
  }
  CHECK(has_passed(earliest));
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "no item runs twice even if a warm worker overwrites its channel") {
  const scratch_folder folder;
  auto items = marks_in(folder, 300);
  items[200] += "; scribble 1";
  const auto all = rt.map_settled(act, items, {.concurrency = 1, .isolation = isolation::warm});
  CHECK(status(all[200]) == "runtime_error");
  for (std::size_t index = 0; index < all.size(); ++index) {
    const auto runs = slurp(folder / std::to_string(index));
    CHECK((runs == "ran\n" || (runs.empty() && contains(why(all[index]), "bad frame"))));
  }
}

TEST_CASE_FIXTURE(fixture, "a warm map ends at its first failure") {
  strings items(300, "say");
  items[170] = "abort";
  CHECK(rt.map(act, items, warm).error().index == 170);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a warm worker that dies between items costs no item") {
  feed<std::string> items;
  items.push("pid");
  strings results;
  CHECK(rt.for_each(act, items, {.concurrency = 1, .isolation = isolation::warm},
                    [&](std::size_t index, const outcome<std::string>& done) {
                      results.push_back(status(done));
                      if (index > 0) return;
                      ::kill(std::stoi(*done), SIGKILL);
                      items.push("say");
                      items.close();
                    }));
  CHECK(results == strings{"ok", "ok"});
}

TEST_CASE_FIXTURE(fixture, "each warm item has a cost of its own") {
  REQUIRE(rt.run(square, 1));  // The spawner's start would be slack in the sum below.
  const auto began = std::chrono::steady_clock::now();
  const auto all = rt.map_settled(act, {"system sleep 0.2", "say"},
                                  {.concurrency = 1, .isolation = isolation::warm});
  CHECK(all[0].usage.wall >= 200ms);
  CHECK(has_passed(began + all[0].usage.wall + all[1].usage.wall));
  CHECK(all[1].usage.peak_bytes > 0);
}

TEST_CASE_FIXTURE(fixture, "warm items can nest while others wait behind them") {
  strings items(200, "say in");
  items[150] = items[151] = "nest 2 say in";
  CHECK(rt.map(act, items, {.concurrency = 1, .isolation = isolation::warm}).value() ==
        strings(200, "in"));
}

TEST_CASE_FIXTURE(fixture, "in_process runs in the host, and starts no process") {
  CHECK(rt.run(act, "pid", in_process).value() == std::to_string(::getpid()));
  CHECK(rt.run(act, "pid", in_process).usage.mechanism == mechanism::none);
  CHECK(why(rt.run(act, "throw oops", in_process)) ==
        "runtime_error: threw std::runtime_error: oops");
  CHECK(rt.run(nest_in_process, 2, in_process).value() == "ok");
  CHECK(processes_named("bulkhead-warden").empty());
}

TEST_CASE_FIXTURE(fixture, "in_process refuses what it cannot enforce") {
  CHECK(contains(why(rt.run(square, 1, {.memory = 64_MiB, .isolation = isolation::in_process})),
                 "invalid_request: in_process work cannot have a memory cap"));
  CHECK(status(rt.run(exec, shell("true"), in_process)) == "invalid_request");
  CHECK(rt.run(nest_in_process, 2).value() == "invalid_request");
}

TEST_CASE_FIXTURE(fixture, "in-process code is not interrupted, but can poll for the stop") {
  const scratch_folder folder;
  const auto script = "poll; mark " + folder / "finished";
  with_enough_time(100ms, [&](auto limit) {
    CHECK(status(rt.run(act, script, {.timeout = limit, .isolation = isolation::in_process})) ==
          "timeout");
    return !slurp(folder / "finished").empty();
  });
  std::stop_source stop;
  CHECK(status(rt.run(act, "progress 1; " + script,
                      {.isolation = isolation::in_process,
                       .stop = stop.get_token(),
                       .on_progress = [&](const progress&) { stop.request_stop(); }})) ==
        "cancelled");
  CHECK(slurp(folder / "finished") == "ran\nran\n");
  CHECK(status(rt.run(act, "poll",
                      {.deadline = after(20ms), .isolation = isolation::in_process})) == "timeout");
}

TEST_CASE_FIXTURE(fixture, "a stop from the progress sink keeps the next item from starting") {
  for (const auto level : {isolation::warm, isolation::in_process}) {
    const scratch_folder folder;
    std::stop_source stop;
    const auto on_progress = [&](const progress& step) {
      if (step.index == 2) stop.request_stop();
    };
    const auto mapped = rt.map(act, strings(50, "mark " + folder / "log" + "; progress 1"),
                               {.concurrency = 1,
                                .isolation = level,
                                .stop = stop.get_token(),
                                .on_progress = on_progress});
    CHECK(status(mapped) == "cancelled");
    CHECK(slurp(folder / "log") == "ran\nran\nran\n");
  }
}

TEST_CASE_FIXTURE(fixture, "in-process work that blocks does not hold up the scheduler") {
  meeting blocked;
  auto stuck = in_background([&] {
    return rt.map(act, strings(4, blocked.action()),
                  {.concurrency = 4, .isolation = isolation::in_process});
  });
  for (int worker = 0; worker < 4; ++worker) blocked.arrival();
  CHECK(rt.run(square, 6).value() == 36);
  blocked.release(4);
  CHECK(stuck.get());
}

TEST_SUITE_END();

}  // namespace test

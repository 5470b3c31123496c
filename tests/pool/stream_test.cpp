#include "tests/pool/pool_fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(pool_fixture, "a slow sink holds the worker back, and gets every row in order") {
  for (const auto level : {isolation::warm, isolation::in_process}) {
    const scratch_folder folder;
    pool own{rt};
    int next = 0;
    const auto summary =
        take(own, {.isolation = level})
            .stream(counting, {200'000, "mark " + folder / "done" + "; say all"}, {}, [&](int row) {
              if (row % 50'000 == 0) {
                std::this_thread::sleep_for(20ms);
                CHECK(slurp(folder / "done").empty());
              }
              if (row == next) ++next;
            });
    CHECK(summary.value() == "all");
    CHECK(next == 200'000);
    const auto totals = own.snapshot();
    CHECK(totals.rows_delivered == 200'000);
    CHECK(totals.row_bytes == 200'000 * sizeof(int));
    CHECK(totals.backpressure_waits > 0);
    CHECK(totals.stream_time >= 80ms);
    CHECK(totals.streams.ok == 1);
  }
}

TEST_CASE_FIXTURE(pool_fixture, "rows reach the sink as they are emitted") {
  meeting after_the_row;
  CHECK(take().stream(counting, {1, after_the_row.action()}, {},
                      [&](int) { after_the_row.release(); }));
}

TEST_CASE_FIXTURE(pool_fixture, "rows before a failure are delivered, and the call still fails") {
  for (const auto& [script, kind] :
       {std::pair{"abort", "runtime_error"}, std::pair{"error no", "task_error"}}) {
    int rows = 0;
    CHECK(status(take().stream(counting, {5000, script}, {}, [&](int) { ++rows; })) == kind);
    CHECK(rows == 5000);
  }
  CHECK(workers.snapshot().streams.failed.size() == 2);
}

TEST_CASE_FIXTURE(pool_fixture, "deadline and cancellation kill the worker under a blocked sink") {
  for (const bool by_deadline : {true, false}) {
    auto held = take();
    const auto pid = pid_of(held);
    std::stop_source stop;
    int rows = 0;
    const auto ended = held.stream(
        counting, {-1, ""},
        {.deadline = by_deadline ? after(300ms) : no_deadline, .stop = stop.get_token()}, [&](int) {
          ++rows;
          if (!by_deadline) stop.request_stop();
          CHECK(eventually([&] { return !is_alive(pid); }));
        });
    CHECK(status(ended) == (by_deadline ? "timeout" : "cancelled"));
    CHECK(rows <= 1);
  }
}

TEST_CASE_FIXTURE(pool_fixture, "a sink that throws ends the call and cycles the worker") {
  for (const auto level : {isolation::warm, isolation::in_process}) {
    auto held = take({.isolation = level});
    const auto stream = [&] {
      return held.stream(counting, {-1, ""}, {}, [](int) { throw std::domain_error{"sink"}; });
    };
    CHECK_THROWS_AS(std::ignore = stream(), std::domain_error);
    CHECK(held.snapshot().ended_by == restart_reason::cancelled);
    check_at_rest();
  }
}

TEST_CASE_FIXTURE(pool_fixture, "rows, progress and diagnostics are separate channels") {
  strings heard;
  CHECK(take().stream(
      counting, {2, "progress 1; warn late"},
      {.on_progress = [&](const progress& step) { heard.push_back(step.phase); },
       .on_diagnostic = [&](const diagnostic& note) { heard.push_back(note.message); }},
      [&](int row) { heard.push_back(std::to_string(row)); }));
  CHECK(heard == strings{"0", "1", "work", "late"});
}

TEST_CASE_FIXTURE(pool_fixture, "a row of the wrong type fails the call and ends the worker") {
  auto held = take();
  const auto ended = held.stream(counting, {2, "forge_row"}, {}, [](int) {});
  CHECK(contains(why(ended), "runtime_error: row 2"));
  CHECK(contains(why(ended), "not a value of the expected type"));
  CHECK_FALSE(held.valid());
}

TEST_CASE_FIXTURE(pool_fixture, "the runtime can be destroyed with a lease held and rows unread") {
  auto idle = take();
  auto streaming = take();
  const auto ended = streaming.stream(counting, {-1, ""}, {.deadline = after(1h)}, [&](int row) {
    if (row == 0) const runtime last{std::move(rt)};
  });
  CHECK(status(ended) == "cancelled");
  CHECK(worker_processes().empty());
  CHECK(status(idle.call(totalling)) == "lease_invalid");
  CHECK(status(workers.acquire(puppets, "")) == "cancelled");
}

TEST_SUITE_END();

}  // namespace test

#include <thread>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

/// Fails, in the way that it names, until its file has that many lines.
const task flaky{"flaky", [](const std::tuple<std::string, int, std::string>& plan, context& ctx) {
                   const auto& [path, attempts, how] = plan;
                   std::ignore = perform("mark " + path, ctx);
                   return perform(
                       std::ranges::count(slurp(path), '\n') < attempts ? how : "say done", ctx);
                 }};

const task retries_nested{
    "retries_nested", [](const std::string& path, context& ctx) {
      const auto is_error = [](const failure& error) { return error.message == "again"; };
      const run_options options{.retry = {.attempts = 5, .when = is_error}};
      using plan = std::tuple<std::string, int, std::string>;
      return status(ctx.map(flaky, {plan{path + "1", 3, "error again"}}, options)) + ' ' +
             status(ctx.map(flaky, {plan{path + "2", 3, "crash"}}, options));
    }};

std::size_t lines_in(const std::string& path) {
  return static_cast<std::size_t>(std::ranges::count(slurp(path), '\n'));
}

}  // namespace

TEST_SUITE_BEGIN("budget");

TEST_CASE_FIXTURE(fixture, "a cap doubles until the item fits, or may grow no more") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    const auto all =
        rt.map_settled(act, {"say a", "burst 1; hog 80; say b", "hog 400", "say d"},
                       {.memory = 32_MiB, .isolation = level, .memory_up_to = 200_MiB});
    CHECK(
        (all[0].value() == "a" && all[0].usage.attempts == 1 && all[0].usage.cap_bytes == 32_MiB));
    CHECK(
        (all[1].value() == "b" && all[1].usage.attempts == 3 && all[1].usage.cap_bytes == 128_MiB));
    CHECK(contains(why(all[2]), "memory_exceeded: reached its 200 MiB cap"));
    CHECK(contains(why(all[2]), "the most that it may grow to"));
    CHECK((all[2].usage.attempts == 4 && all[2].usage.cap_bytes == 200_MiB));
    CHECK(all[3].value() == "d");
  }
  CHECK(rt.snapshot().failed ==
        std::map<failure_kind, std::uint64_t>{{failure_kind::memory_exceeded, 2}});
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "once most items have had to grow, later ones start larger") {
  const auto all = rt.map_settled(act, strings(8, "hog 40"),
                                  {.memory = 16_MiB, .concurrency = 1, .memory_up_to = 1_GiB});
  CHECK(all.front().usage.attempts == 3);
  CHECK((all.back() && all.back().usage.attempts == 1));
}

TEST_CASE_FIXTURE(fixture, "a command knows its cap, and can start with a larger one") {
  auto job = shell("echo $BULKHEAD_MEMORY");
  job.memory = 100_MiB;
  CHECK(rt.run(exec, job, {.memory = 16_MiB}).value().out == "16777216\n");
  CHECK(rt.run(exec, job, {.memory = 16_MiB, .memory_up_to = 64_MiB}).value().out == "67108864\n");
}

TEST_CASE_FIXTURE(fixture, "nested items grow, but not past what their parent may") {
  CHECK(rt.run(act, "nest 2 hog 80,say big", {.memory = 32_MiB, .memory_up_to = 256_MiB}).value() ==
        "big");
  CHECK(rt.run(act, "nest 1 hog 80", {.memory = 32_MiB, .memory_up_to = 64_MiB}).value() ==
        "nested memory_exceeded");
}

TEST_CASE_FIXTURE(fixture, "a failed item runs again as often as retry allows, and no more") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    const scratch_folder folder;
    const auto earliest = after(100ms);
    const auto all = rt.map_settled(
        flaky,
        {{folder / "a", 3, "crash"}, {folder / "b", 9, "error no"}, {folder / "c", 1, "crash"}},
        {.isolation = level, .retry = {.attempts = 3, .backoff = 50ms}});
    CHECK(has_passed(earliest));
    CHECK((all[0].value() == "done" && all[0].usage.attempts == 3));
    CHECK((status(all[1]) == "task_error" && all[1].error().index == 1U));
    CHECK((lines_in(folder / "b") == 3 && lines_in(folder / "c") == 1));
  }
}

TEST_CASE_FIXTURE(fixture, "growth does not use up the attempts") {
  const scratch_folder folder;
  const auto done = rt.run(act, "hog 40; mark " + folder / "ran" + "; crash",
                           {.memory = 16_MiB, .memory_up_to = 128_MiB, .retry = {.attempts = 2}});
  CHECK(status(done) == "runtime_error");
  CHECK(done.usage.attempts == 4);
}

TEST_CASE_FIXTURE(fixture,
                  "retry.when decides, on the caller's thread or in the worker that asked") {
  const scratch_folder folder;
  const auto is_crash = [caller = std::this_thread::get_id()](const failure& error) {
    CHECK(std::this_thread::get_id() == caller);
    return error.kind == failure_kind::runtime_error;
  };
  const auto all =
      rt.map_settled(flaky, {{folder / "a", 2, "crash"}, {folder / "b", 2, "error no"}},
                     {.retry = {.attempts = 5, .when = is_crash}});
  CHECK((status(all[0]) == "ok" && status(all[1]) == "task_error"));

  CHECK(rt.run(retries_nested, folder / "n").value() == "ok runtime_error");
  CHECK((lines_in(folder / "n1") == 3 && lines_in(folder / "n2") == 1));
}

TEST_CASE_FIXTURE(fixture, "an item in its backoff holds up neither other items nor a stop") {
  std::stop_source stop;
  strings items(20, "say");
  std::fill_n(items.begin(), 6, "crash");
  std::map<std::string, int> verdicts;
  const auto ended = without_waiting([&] {
    return rt.for_each(act, items, {.concurrency = 1, .stop = stop.get_token(), .retry = {2, 1h}},
                       [&](std::size_t /*index*/, const auto& done) {
                         if (++verdicts[status(done)] == 14) stop.request_stop();
                       });
  });
  CHECK(status(ended) == "cancelled");
  CHECK(verdicts == std::map<std::string, int>{{"ok", 14}, {"cancelled", 6}});
}

TEST_CASE_FIXTURE(fixture, "only the last attempt's output is kept, and chunks name theirs") {
  const scratch_folder folder;
  const auto job =
      shell("cd " + folder / "" + "; echo >> n; wc -l < n; test $(($(wc -l < n) % 2)) = 0");
  CHECK(rt.run(exec, job, {.retry = {2}}).value().out == "2\n");
  std::map<std::size_t, std::string> chunks;
  const auto keep = [&](const output_chunk& chunk) { chunks[chunk.attempt] += chunk.bytes; };
  CHECK(rt.run(exec, job, {.on_output = keep, .retry = {2}}));
  CHECK(chunks == std::map<std::size_t, std::string>{{1, "3\n"}, {2, "4\n"}});
}

TEST_CASE_FIXTURE(fixture, "on_rerun hears of each attempt that another follows, in order") {
  std::string heard;
  run_options growing{
      .memory = 32_MiB, .capture_output = true, .memory_up_to = 64_MiB, .retry = {2}};
  growing.on_output = [&](const output_chunk& chunk) {
    if (!chunk.is_stderr) heard += "output " + std::to_string(chunk.attempt) + ", ";
  };
  growing.on_rerun = [&](const rerun_event& ended) {
    heard += std::to_string(ended.usage.attempts) + " under " + format_size(ended.usage.cap_bytes) +
             ", ";
  };
  const auto done = rt.run(act, "system echo; hog 44; exit 3", growing);
  CHECK(done.error().exit_code == 3);
  CHECK(heard == "output 1, 1 under 32 MiB, output 2, 2 under 64 MiB, output 3, ");
}

TEST_SUITE_END();

}  // namespace test

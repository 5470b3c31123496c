#include <atomic>
#include <cmath>
#include <deque>
#include <map>
#include <numeric>
#include <ranges>
#include <sstream>
#include <unordered_map>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

struct point {
  std::string label;
  double x = 0;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(point, label, x)

using medley = std::tuple<double, std::string, std::vector<bool>, std::map<int, std::deque<point>>,
                          std::optional<std::uint64_t>, std::variant<int, std::string>,
                          std::unordered_map<std::string, std::array<float, 2>>>;

const task mirror{"mirror", [](medley value) { return value; }};
const task does_nothing{"does_nothing", [](int) {}};
const task refuses_odd{"refuses_odd", [](int x) -> result<void> {
                         if (x % 2 != 0) return task_error("odd");
                         return {};
                       }};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture, "run gives the value and what it cost") {
  const auto done = rt.run(act, "hog 16; say hello", {.memory = 64_MiB});
  REQUIRE(why(done) == "ok");
  CHECK(*done == "hello");
  CHECK(done.usage.wall > 0ns);
  CHECK(done.usage.cpu > 0ns);
  CHECK(done.usage.peak_bytes >= 15_MiB);
  CHECK(done.usage.peak_bytes < 64_MiB);
  CHECK(done.usage.mechanism == rt.probe()->for_functions);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "values arrive unchanged") {
  const std::string bytes{"\0\xff\xfe not text", 12};
  const medley sent{NAN, bytes, {true, false}, {{-1, {{bytes, NAN}}}}, ~0ULL, "b", {{"", {1, 2}}}};
  const auto got = rt.run(mirror, sent).value();
  CHECK(std::isnan(std::get<0>(got)));
  CHECK(std::get<1>(got) == bytes);
  CHECK(std::get<2>(got) == std::get<2>(sent));
  CHECK(std::get<3>(got).at(-1).at(0).label == bytes);
  CHECK(std::isnan(std::get<3>(got).at(-1).at(0).x));
  CHECK(std::get<4>(got) == ~0ULL);
  CHECK(std::get<5>(got) == std::get<5>(sent));
  CHECK(std::get<6>(got) == std::get<6>(sent));
}

TEST_CASE_FIXTURE(fixture, "a string much larger than the channel goes there and back") {
  std::string large(20_MiB + 3, '\0');
  std::iota(large.begin(), large.end(), 'a');
  large[5_MiB] = '!';
  CHECK((rt.run(echo, large).value() == large));
  CHECK(rt.run(echo, "").value().empty());
}

TEST_CASE_FIXTURE(fixture, "tasks may return nothing") {
  CHECK(rt.run(does_nothing, 1));
  CHECK(rt.map(does_nothing, {1, 2, 3}));
  CHECK(rt.map(refuses_odd, {2, 3}).error().index == 1);
}

TEST_CASE_FIXTURE(fixture, "results come in input order, whichever finishes first") {
  meeting slow;
  std::vector<std::size_t> finished;
  const strings items{slow.action() + "; say a", "say b"};
  CHECK(rt.for_each(act, items, {.concurrency = 2}, [&](std::size_t index, const auto&) {
    finished.push_back(index);
    slow.release();
  }));
  CHECK(finished == std::vector<std::size_t>{1, 0});

  meeting both;
  auto mapped = in_background([&] {
    return rt.map(act, {both.action() + "; say a", "say b", both.action() + "; say c"},
                  {.concurrency = 2});
  });
  both.arrival();
  both.arrival();
  both.release(2);
  CHECK(mapped.get().value() == strings{"a", "b", "c"});
}

TEST_CASE_FIXTURE(fixture, "each fresh item has a process of its own") {
  const auto pids = rt.map(act, strings(6, "pid")).value();
  CHECK(std::set(pids.begin(), pids.end()).size() == 6);
}

TEST_CASE_FIXTURE(fixture, "map ends at the first failure, after every sibling is dead") {
  const scratch_folder folder;
  const auto mapped =
      rt.map(act, {"daemon; hang", "hang", "crash", "mark " + folder / "late"}, {.concurrency = 3});
  CHECK(status(mapped) == "runtime_error");
  CHECK(mapped.error().index == 2);
  CHECK(why(mapped).starts_with("item 2: runtime_error: killed by SIGSEGV"));
  CHECK(slurp(folder / "late").empty());
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "map_settled gives every item its own verdict, and counts them") {
  const auto all =
      rt.map_settled(act, {"say a", "abort", "hog 200", "error no", "say e"}, {.memory = 64_MiB});
  const strings expected{"ok", "runtime_error", "memory_exceeded", "task_error", "ok"};
  REQUIRE(all.size() == expected.size());
  for (std::size_t index = 0; index < all.size(); ++index) {
    CHECK(status(all[index]) == expected[index]);
    if (!all[index]) CHECK(all[index].error().index == index);
  }
  const auto totals = rt.snapshot();
  CHECK(totals.ok == 2);
  CHECK(totals.failed == std::map<failure_kind, std::uint64_t>{{failure_kind::memory_exceeded, 1},
                                                               {failure_kind::runtime_error, 1},
                                                               {failure_kind::task_error, 1}});
}

TEST_CASE_FIXTURE(fixture, "an empty input spawns nothing") {
  CHECK(rt.map(square, std::vector<int>{}).value().empty());
  CHECK(rt.map_settled(square, std::vector<int>{}).empty());
  CHECK(rt.snapshot().workers_started == 0);
  CHECK(processes_named("bulkhead-warden").empty());
}

TEST_CASE_FIXTURE(fixture, "a task's own error comes back unchanged") {
  const auto failed = rt.run(act, "error no such key");
  CHECK(status(failed) == "task_error");
  CHECK(failed.error().message == "no such key");
  CHECK(failed.error().detail == nlohmann::json{{"code", 7}});
  CHECK_FALSE(failed.error().index);
  CHECK_THROWS_AS(failed.value(), bad_result_access);
}

TEST_CASE_FIXTURE(fixture, "for_each reads lazily and calls its sink on the caller's thread") {
  int read = 0;
  int seen = 0;
  std::stop_source enough;
  const auto endless = std::views::iota(0) | std::views::transform([&](int x) { return read = x; });
  const auto ended = rt.for_each(
      square, endless, {.concurrency = 2, .stop = enough.get_token()},
      [&, caller = std::this_thread::get_id()](std::size_t index, const outcome<int>& item) {
        CHECK(std::this_thread::get_id() == caller);
        if (item) CHECK(*item == static_cast<int>(index * index));
        CHECK(read <= seen + 4);
        if (++seen == 20) enough.request_stop();
      });
  CHECK(status(ended) == "cancelled");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "for_each takes a single-pass range") {
  std::istringstream numbers{"1 2 3"};
  int sum = 0;
  CHECK(rt.for_each(square, std::views::istream<int>(numbers), {},
                    [&](std::size_t, outcome<int> item) { sum += *item; }));
  CHECK(sum == 14);
}

TEST_CASE_FIXTURE(fixture, "a feed delivers results while its producer waits") {
  feed<int> items{1};
  std::promise<int> first;
  auto ended = in_background([&] {
    return rt.for_each(square, items, {},
                       [&](std::size_t, outcome<int> item) { first.set_value(*item); });
  });
  CHECK(items.push(7));
  CHECK(first.get_future().get() == 49);
  items.close();
  CHECK(ended.get());
  CHECK_FALSE(items.push(8));
}

TEST_CASE_FIXTURE(fixture, "a sink that throws ends the run before the exception passes on") {
  const auto run = [&] {
    return rt.for_each(act, {"hang", "say a"}, {.concurrency = 2},
                       [](std::size_t, const auto&) { throw std::domain_error{"sink"}; });
  };
  CHECK_THROWS_AS(std::ignore = run(), std::domain_error);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "progress and diagnostics reach their own sinks, with the item") {
  std::vector<progress> steps;
  std::vector<diagnostic> notes;
  CHECK(rt.map(act, {"say", "progress 20000; warn careful"},
               {.on_progress = [&](const progress& step) { steps.push_back(step); },
                .on_diagnostic = [&](const diagnostic& note) { notes.push_back(note); }}));
  REQUIRE(steps.size() == 20000);
  CHECK(steps.back().phase == "work");
  CHECK(steps.back().current == 20000);
  CHECK(steps.back().total == 20000);
  CHECK(steps.back().index == 1);
  CHECK(steps.back().elapsed > steps.front().elapsed);
  REQUIRE(notes.size() == 1);
  CHECK(notes[0].severity == severity::warning);
  CHECK(notes[0].message == "careful");
  CHECK(notes[0].file == "input.txt");
  CHECK(notes[0].line == 3);
  CHECK(notes[0].column == 14);
}

TEST_CASE_FIXTURE(fixture, "capture_output attaches a task's output to its failure") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    const auto all =
        rt.map_settled(act, {"print fine", "print a; complain b; error c", "complain dying; abort"},
                       {.concurrency = 1, .isolation = level, .capture_output = true});
    CHECK(all[1].error().output == output{"a", "b"});
    CHECK(all[2].error().output.err == "dying");
  }
}

TEST_CASE("the event hook hears of each start and end, with the trace") {
  std::vector<worker_event> events;
  auto chosen = options();
  chosen.on_event = [&](const worker_event& event) { events.push_back(event); };
  runtime rt{chosen};
  std::ignore = rt.map_settled(act, {"say", "abort"}, {.concurrency = 1, .trace = {{"id", 5}}});
  REQUIRE(events.size() == 4);
  CHECK(events[0].kind == worker_event_kind::started);
  CHECK_FALSE(events[1].verdict);
  CHECK(events[3].kind == worker_event_kind::ended);
  CHECK(events[3].name == "act");
  CHECK(events[3].trace["id"] == 5);
  CHECK(events[3].verdict->signal == SIGABRT);
  CHECK(events[3].usage.wall > 0ns);
}

TEST_SUITE_END();

}  // namespace test

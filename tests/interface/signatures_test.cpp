#include <complex>
#include <random>

#include "tests/interface/work.hpp"

namespace test {
namespace {

const task answer{"answer", [] { return 42; }};
const task tracing{"tracing", [](context& ctx) { return ctx.trace().dump(); }};
const task weigh{"weigh", [](const std::vector<int>& all, point at, std::size_t times, context&) {
                   return at.label + std::to_string(all.size() * times);
                 }};
const task add_tuple{"add_tuple",
                     [](std::tuple<int, int> both) { return get<0>(both) + get<1>(both); }};
const task<std::size_t(const std::string&, int)> spelled{
    "spelled", [](std::string_view text, auto more) { return text.size() + more; }};
const task nesting{"nesting", [](long a, context& ctx) {
                     return ctx.run(add, {a, 1})
                         .and_then([&](int sum) { return ctx.run(square, long{sum}); })
                         .and_then([&](int squared) {
                           return ctx.run(answer).transform([&](int x) { return x + squared; });
                         });
                   }};
const task nested_script{"nested_script", [](const std::string& script, context& ctx) {
                           return why(ctx.run(act, script, {.memory = 32_MiB}));
                         }};

struct nothing {
  bool operator==(const nothing&) const = default;
};

struct everything {
  point where;
  std::optional<int> maybe;
  nlohmann::json document;
  std::variant<nothing, std::string> either;
  std::array<point, 2> ends;
  std::map<std::string, point> named;
  std::tuple<int> single;
  std::filesystem::path path;
  std::chrono::system_clock::time_point when;
  std::chrono::steady_clock::time_point deadline;
  std::chrono::sys_days day;
  std::complex<double> root;
  severity level = severity::info;
  bool operator==(const everything&) const = default;
};
const task echo_everything{"echo_everything", [](const everything& all) { return all; }};

struct tree {
  std::vector<tree> branches;
  bool operator==(const tree&) const = default;
};
tree chain(int depth) {
  tree top;
  for (auto* at = &top; --depth > 0;) at = &at->branches.emplace_back();
  return top;
}
const task echo_tree{"echo_tree", [](tree same) { return same; }};

struct fixed {
  const int id;
};
const task next_id{"next_id", [](fixed one) { return fixed{one.id + 1}; }};

struct lossy {
  int kept = 0;
  int dropped = 0;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(lossy, kept)
const task echo_lossy{"echo_lossy", [](lossy same) { return same; }};

TEST_CASE_FIXTURE(fixture, "a task takes any number of arguments, or none") {
  static_assert(std::same_as<decltype(add), const task<int(int, int)>>);
  static_assert(std::same_as<decltype(tracing), const task<std::string()>>);
  CHECK(rt.run(add, {1, 2}, {.memory = 64_MiB}) == 3);
  CHECK(rt.run(add, std::tuple{3, 4}) == 7);
  CHECK(rt.run(add, std::pair{5L, 6.0}) == 11);
  CHECK(rt.run(answer) == 42);
  CHECK(rt.run(tracing, {.trace = 7}) == "7");
  CHECK(rt.run(weigh, {{1, 2, 3}, {.x = 0, .y = 0, .label = "n="}, 2}) == "n=6");
  CHECK(rt.run(spelled, {"four", 1}) == 5);
  CHECK(rt.run(add, {1, 2}, {.isolation = isolation::in_process}) == 3);
}

TEST_CASE_FIXTURE(fixture, "a task of one tuple still takes it whole") {
  static_assert(std::same_as<decltype(add_tuple), const task<int(std::tuple<int, int>)>>);
  CHECK(rt.run(add_tuple, {1, 2}) == 3);
  CHECK(rt.run(add_tuple, {}) == 0);
  CHECK(rt.map(add_tuple, {{1, 2}, {3, 4}}) == std::vector{3, 7});
}

TEST_CASE_FIXTURE(fixture, "bulk calls take tuples, pairs and braces") {
  const std::vector sums{3, 7};
  CHECK(rt.map(add, std::vector<std::tuple<int, int>>{{1, 2}, {3, 4}}) == sums);
  CHECK(rt.map(add, std::map<int, int>{{1, 2}, {3, 4}}) == sums);
  CHECK(rt.map(add, {{1, 2}, {3, 4}}) == sums);
  CHECK(rt.map(add, {{1, 2}}) == std::vector{3});
  CHECK(rt.map(answer, std::vector<std::tuple<>>(2)) == std::vector{42, 42});

  feed<std::tuple<int, int>> pushed;
  pushed.push({20, 22});
  pushed.close();
  int total = 0;
  CHECK(rt.for_each(add, pushed, {}, [&](std::size_t, auto& done) { total += *done; }));
  CHECK(rt.for_each(add, {{1, 2}}, {}, [&](auto& done) { total += *done; }));
  CHECK(rt.for_each(add, {{2, 3}}, {}, [&](auto&, auto&& done) { total += *done; }));
  CHECK(total == 50);
}

TEST_CASE_FIXTURE(fixture, "none of several numbers is cut down to fit") {
  CHECK(contains(why(rt.run(add, {1, 1L << 40})), "1099511627776 does not fit"));
  CHECK(rt.run(add, {0.5, 1}) == failure_kind::invalid_request);
  CHECK(rt.submit(add, {1, 1L << 40}).get() == failure_kind::invalid_request);
  CHECK(rt.submit(square, 1L << 40).get() == failure_kind::invalid_request);
  const auto settled =
      rt.map_settled(add, std::vector<std::pair<long, long>>{{1L << 40, 1}, {1, 1}});
  CHECK(settled[0] == failure_kind::invalid_request);
  CHECK(settled[1] == 2);
}

TEST_CASE_FIXTURE(fixture, "methods and constructors take several arguments") {
  pool warm{rt};
  auto held = warm.acquire(ledgers, {"cash", 10}).value();
  CHECK(held.call(booking, {2, 3}) == "cash 16");
  CHECK(held.call(booking, {2, 1L << 40}) == failure_kind::invalid_request);
  CHECK(held.call_each(booking, {{1, 1}, {1, 2}}) == strings{"cash 17", "cash 19"});
  CHECK(held.call(spelled_booking, {1, 1}) == "cash 20");
  std::vector<point> rows;
  CHECK(held.stream(listing, {3, 5}, {}, [&](auto& row) { rows.push_back(row); }));
  CHECK(rows == std::vector<point>{{3, 20, "cash"}, {4, 20, "cash"}});

  held.release();
  CHECK(warm.acquire(ledgers, std::tuple{"cash", 10})->call(booking, {0, 0}) == "cash 20");
  CHECK(warm.acquire(ledgers, {"cash", 11})->call(booking, {0, 0}) == "cash 11");
  CHECK(warm.acquire(ledgers, {"cash", 1L << 40}) == failure_kind::invalid_request);
}

TEST_CASE_FIXTURE(fixture, "context::run gives one nested value, or its verdict") {
  CHECK(rt.run(nesting, 2) == 51);
  CHECK(contains(why(rt.run(nesting, 1L << 40)), "does not fit"));
  CHECK(rt.run(nested_script, "hog 200").value().starts_with("memory_exceeded"));
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "plain structs, time points and complex numbers arrive unchanged") {
  std::mt19937_64 random{seed()};
  const auto number = [&] { return static_cast<int>(random() % 2001) - 1000; };
  const auto any_point = [&] {
    return point{number() / 7.0, number() * 1e300,
                 std::string(random() % 9, static_cast<char>(number()))};
  };
  const auto ticks = [&] { return std::chrono::nanoseconds{static_cast<std::int64_t>(random())}; };
  std::vector<everything> sent(200);
  for (auto& one : sent) {
    one.where = any_point();
    if (number() > 0) one.maybe = number();
    one.document = {number(), nullptr};
    if (number() > 0) one.either = any_point().label;
    one.ends = {any_point(), any_point()};
    while (number() > 0) one.named.emplace(any_point().label, any_point());
    one.single = number();
    one.path = std::to_string(number());
    one.when += ticks();
    one.deadline += ticks();
    one.day += std::chrono::days{number()};
    one.root = {number() / 3.0, number() / 9.0};
    one.level = static_cast<severity>(random() % 3);
  }
  CHECK(rt.map(echo_everything, sent, {.isolation = isolation::warm}) == sent);
  CHECK(rt.run(next_id, {1})->id == 2);
}

TEST_CASE_FIXTURE(fixture, "a struct with to_json keeps using it") {
  const auto back = rt.run(echo_lossy, {.kept = 1, .dropped = 2}).value();
  CHECK(back.kept == 1);
  CHECK(back.dropped == 0);
}

TEST_CASE_FIXTURE(fixture, "a struct may hold its own kind, down to the depth limit") {
  CHECK(rt.run(echo_tree, chain(512)) == chain(512));
  CHECK(contains(why(rt.run(echo_tree, chain(513))), "raise max_message_depth"));
  auto deep = detail::encode(chain(600), {.depth = 600});
  CHECK_THROWS_AS(detail::decode<tree>(deep, {}), detail::codec_error);
}

TEST_CASE("the handshake tells structs, clocks and arities apart") {
  using detail::describe_call;
  CHECK(describe_call<point, tree>() == "(float64, float64, string)((itself[]))");
  CHECK(describe_call<int, int, int>() != describe_call<int, std::tuple<int, int>>());
  CHECK(describe_call<std::chrono::system_clock::time_point>() !=
        describe_call<std::chrono::steady_clock::time_point>());
}

}  // namespace
}  // namespace test

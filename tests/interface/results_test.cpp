#include <gtest/gtest-printers.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <sstream>

#include <boost/version.hpp>

#include <bulkhead/fmt.hpp>

#include "tests/interface/work.hpp"

namespace test {
namespace {

const failure late{failure_kind::timeout, "too slow"};

/// Has an operator of its own for results, as programs had to.
namespace app {
struct own {};
template <class T>
  requires std::same_as<T, own>
std::ostream& operator<<(std::ostream& stream, const result<T>& /*settled*/) {
  return stream << "its own";
}
}  // namespace app

template <class T>
void check_printed(const T& value, const std::string& expected) {
  std::ostringstream stream;
  stream << value;
  CHECK(stream.str() == expected);
  CHECK(fmt::format("{}", value) == expected);
  CHECK(testing::PrintToString(value) == expected);
  CHECK(doctest::toString(value) == expected.c_str());
}

TEST_CASE("results compare with results, values, failures and kinds") {
  const result<int> three = 3;
  const result<int> failed = late;
  CHECK(three == 3);
  CHECK(4 != three);
  CHECK(three == outcome<long>{3, {.attempts = 2}});
  CHECK(three != failed);
  CHECK(failed != 0);
  CHECK(failed == result<int>{late});
  CHECK(failed != result<int>{failure{failure_kind::timeout, "far too slow"}});
  CHECK(failed == late);
  CHECK(failed == failure_kind::timeout);
  CHECK(three != failure_kind::timeout);
  CHECK(result<void>{} == result<void>{});
  CHECK(result<void>{} != result<void>{late});
  CHECK(result<std::size_t>{std::string::npos} != -1);
  CHECK(result<std::optional<int>>{1} == std::optional{1});
  CHECK(result<nlohmann::json>{1} == nlohmann::json(1));
  CHECK(result<nlohmann::json>{late} == failure_kind::timeout);
  CHECK(std::optional{three} == three);
  CHECK(std::vector{three, failed} == std::vector{three, failed});
  static_assert(!std::equality_comparable<result<lease<ledger>>>);
}

TEST_CASE("transform and and_then pass a value on, and a failure by") {
  const auto half = [](int x) -> result<int> {
    if (x % 2 != 0) return task_error("odd");
    return x / 2;
  };
  const auto text = [](int x) { return std::to_string(x); };
  CHECK(result<int>{12}.and_then(half).and_then(half).transform(text) == "3");
  CHECK(result<int>{6}.and_then(half).and_then(half).transform(text) == task_error("odd"));
  CHECK(result<void>{}.transform([] { return 4; }).and_then(half) == 2);
  CHECK(result<void>{late}.and_then([&] { return half(2); }) == late);
  CHECK(result<int>{late}.and_then([](int x) { return outcome<int>{x}; }) == late);

  result<point> kept = point{1, 2, "a"};
  CHECK(kept.transform([](auto& same) { same.x = 5; }));
  CHECK(std::as_const(kept).transform(&point::x) == 5);
  using owner = std::unique_ptr<int>;
  CHECK(result<owner>{std::make_unique<int>(7)}.transform([](owner only) { return *only; }) == 7);
}

TEST_CASE("results print in streams, fmt, gtest and doctest") {
  check_printed(result<int>{3}, "3");
  check_printed(outcome<std::string>{"text"}, "text");
  check_printed(outcome<int>{late}, "timeout: too slow");
  check_printed(late, "timeout: too slow");
  CHECK(fmt::format("{}", late.kind) == "timeout");
  check_printed(result<void>{}, "ok");
  check_printed(result<std::vector<point>>{std::vector<point>{{1, 2.5, "a"}}},
                R"([(1, 2.5, "a")])");
  check_printed(result<std::map<int, std::optional<int>>>{{{1, 2}, {3, {}}}},
                "[(1, 2), (3, nullopt)]");
  check_printed(result<nlohmann::json>{"\xff"}, "\"\xef\xbf\xbd\"");
  CHECK(fmt::format("{:>3}", result<int>{3}) == "  3");
}

TEST_CASE("a value with no printed form does not keep its result from printing") {
  struct derived : point {};
  struct text {
    char letters[4];
  };
  check_printed(result<derived>{}, "ok");
#if BOOST_VERSION < 108200  // Some later PFR stops the compiler at a bit-field.
  struct flags {
    unsigned first : 1, second : 1;
  };
  check_printed(result<flags>{}, "ok");
#endif
  check_printed(result<text>{}, "ok");
  check_printed(result<rusage>{}, "ok");
  check_printed(result<struct stat>{}, "ok");
  CHECK(testing::PrintToString(result<app::own>{}) == "its own");
}

}  // namespace
}  // namespace test

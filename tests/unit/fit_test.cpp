#include <random>

#include <bulkhead/measure.hpp>

#include "tests/support/fixture.hpp"
#include "tools/measure/ladder.hpp"

namespace test {
namespace {

/// Doubling rungs with a fixed cost for each call, and seeded noise.
std::vector<timing> rungs_of(const std::function<double(double)>& time, double top = 1 << 20,
                             double noise = 0.03, std::uint32_t draw = 0) {
  std::mt19937 random{seed() + draw};
  std::vector<timing> timings;
  for (std::size_t n = 1; static_cast<double>(n) <= top; n *= 2) {
    const double error = noise * (static_cast<double>(random() % 2001) / 1000 - 1);
    timings.push_back({static_cast<double>(n), (20 + time(static_cast<double>(n))) * (1 + error)});
  }
  return timings;
}

std::vector<timing> fibonacci_at(const std::vector<double>& params) {
  std::vector<timing> timings;
  timings.reserve(params.size());
  for (const double n : params) timings.push_back({n, 2 + std::pow(1.618, n)});
  return timings;
}

/// The parameters that a ladder visits when everything from `fails_from` on fails.
std::vector<std::size_t> climb(tools::ladder steps, std::size_t fails_from) {
  std::vector<std::size_t> visited;
  while (!steps.is_done()) {
    measurement row;
    if (visited.emplace_back(steps.param().value()) >= fails_from) row.error.emplace();
    steps.advance(row);
  }
  return visited;
}

const benchmark tripling{"tripling", complexity::constant,
                         [](std::size_t n) { return [n] { return 3 * n; }; }};

}  // namespace

TEST_SUITE_BEGIN("unit");

TEST_CASE("each model is recognized through noise and a fixed overhead") {
  for (const auto& model : {complexity::constant, complexity::log_n, complexity::linear,
                            complexity::n_log_n, complexity::quadratic, complexity::cubic}) {
    for (std::uint32_t draw = 0; draw < 20; ++draw) {
      const auto fit = fit_complexity(
          rungs_of([&](double n) { return 30 * model.cost(n); }, 1 << 20, 0.02, draw), model);
      CHECK(fit.best.value_or("none") == model.name());
      CHECK(fit.consistent == true);
    }
  }
}

TEST_CASE("a wrong declaration is inconsistent, in either direction") {
  const auto quadratic = rungs_of([](double n) { return n * n; });
  const auto fit = fit_complexity(quadratic, complexity::linear);
  CHECK(fit.consistent == false);
  CHECK(fit.best == "quadratic");
  CHECK(*fit.slope == doctest::Approx(1).epsilon(0.05));
  CHECK(fit_complexity(quadratic, complexity::cubic).consistent == false);
  CHECK(fit_complexity(quadratic, complexity::exponential).consistent == false);
}

TEST_CASE("an exponential is recognized whatever its base") {
  for (const auto& params :
       {std::vector<double>{1, 2, 4, 8, 16, 32, 34, 36, 38, 40},
        std::vector<double>{1, 2, 4, 8, 16, 32}, std::vector<double>{20, 22, 24, 26, 28, 30}}) {
    const auto fit = fit_complexity(fibonacci_at(params), complexity::exponential);
    CHECK(fit.best.value_or("none") == "exponential");
    CHECK(fit.consistent == true);
    CHECK(fit_complexity(fibonacci_at(params), complexity::quadratic).consistent == false);
  }
}

TEST_CASE("a step at the edge of a cache, or a process's start, does not change the model") {
  const auto cliff = [](double n) { return n > 50'000 ? 3 * n : n; };
  CHECK(fit_complexity(rungs_of(cliff)).best == "linear");
  CHECK(fit_complexity(rungs_of([](double n) { return 1e6 + 100 * n; })).best == "linear");
}

TEST_CASE("a model of the user's own takes part") {
  const complexity own{"n_sqrt_n", [](double n) { return n * std::sqrt(n); }};
  const auto timings = rungs_of([&](double n) { return own.cost(n); });
  CHECK(fit_complexity(timings, own).best == "n_sqrt_n");
  CHECK_FALSE(fit_complexity(timings).best);
}

TEST_CASE("data that cannot decide gives no verdict") {
  const std::vector<std::vector<timing>> undecidable{
      {},
      {{8, 80}, {16, 160}},
      {{100, 100}, {101, 101}, {102, 102}, {103, 103}},
      {{1, NAN}, {2, 0}, {4, -1}, {8, INFINITY}},
      {{1, 9}, {2, 1}, {4, 30}, {8, 3}, {16, 90}, {32, 8}, {64, 200}},
      rungs_of([](double n) { return 1e6 + 2 * n; })};
  for (const auto& timings : undecidable) {
    const auto fit = fit_complexity(timings, complexity::linear);
    CHECK_FALSE(fit.best);
    CHECK_FALSE(fit.consistent);
  }
}

TEST_CASE("a ladder doubles, stops at a failure, and fills in for exponentials") {
  using params = std::vector<std::size_t>;
  CHECK(climb({{3, 30}, false}, 99) == params{3, 6, 12, 24});
  CHECK(climb({{0, 30}, false}, 4) == params{0, 1, 2, 4});
  CHECK(climb({{8, 1000}, true}, 38) == params{8, 16, 32, 64, 34, 36, 38});
  CHECK(climb({{.params = {9, 3, 5, 3}}, true}, 5) == params{3, 5, 9});
  CHECK(climb({{1, ~0UL}, false}, ~0UL).size() == 64);
}

TEST_CASE_FIXTURE(fixture, "measure gives a row for each parameter, with the result's hash") {
  const auto series = measure(rt, tripling, {.target_time = 1ms, .max_time = 1h, .params = {2, 5}});
  REQUIRE(series.value().rows.size() == 2);
  const auto& row = series->rows.back();
  CHECK(row.result_hash == 15);
  CHECK(row.trials_ns.size() == 3);
  CHECK(row.total >= 1ms);
  CHECK(std::has_single_bit(row.repeats));
  CHECK(rt.snapshot().workers_started == 6);
  CHECK(rt.snapshot().peak_slots_held == 1);
}

TEST_CASE_FIXTURE(fixture, "a race between a trial's exit and its kill gives exactly one row") {
  std::set<std::string> verdicts;
  for (auto limit = 10us; !verdicts.contains("ok") || limit < 5ms; limit += limit / 20) {
    int rows = 0;
    const auto series = measure(rt, tripling,
                                {.max_time = limit,
                                 .kill_grace = 0s,
                                 .params = {1},
                                 .trials = 1,
                                 .cold = true,
                                 .on_row = [&](const measurement&) { ++rows; }});
    REQUIRE(rows == 1);
    const auto& error = series.value().rows.at(0).error;
    verdicts.emplace(error ? to_string(error->kind) : "ok");
    limit += 1us;
  }
  CHECK(verdicts == std::set<std::string>{"ok", "timeout"});
}

TEST_SUITE_END();

}  // namespace test

// The code in docs/functions.md, docs/behaviours.md and docs/limits.md. It exits with 1 if a
// result is not the one that they describe.

#include <ranges>

#include <bulkhead/bulkhead.hpp>

using namespace std::chrono_literals;
using namespace bulkhead::literals;

const bulkhead::task square{"square", [](int x) { return x * x; }};

bulkhead::result<int> add_squares(const std::vector<int>& numbers, bulkhead::context& ctx) {
  if (numbers.empty()) return bulkhead::task_error("no numbers");
  ctx.progress("squaring", 0, numbers.size());
  const auto squares = ctx.map(square, numbers);
  if (!squares) return squares.error();
  int sum = 0;
  for (const int one : *squares) sum += one;
  return sum;
}
const bulkhead::task sum_of_squares{"sum_of_squares", add_squares};

struct point {
  double x, y;
  std::string label;
};

const bulkhead::task answer{"answer", [] { return 42; }};
const bulkhead::task shift{
    "shift", [](point from, double by) { return point{from.x + by, from.y + by, from.label}; }};

struct counter {
  explicit counter(int start) : total{start} {}
  int add(int n) { return total += n; }
  int count_to(int n, bulkhead::emitter<int>& rows) const {
    for (int i = 1; i <= n; ++i) rows.emit(i);
    return total;
  }
  int total;
};

const bulkhead::behaviour<counter(int)> counting{"counter"};
const bulkhead::method add{counting, "add", &counter::add};
const bulkhead::method count_to{counting, "count_to", &counter::count_to};

bool use_functions(bulkhead::runtime& rt) {
  auto one = rt.run(sum_of_squares, {3, 4}, {.memory = 64_MiB, .timeout = 30s});
  if (!one) std::cerr << one.error() << '\n';

  auto all = rt.map(square, std::vector{1, 2, 3}, {.deadline = bulkhead::after(1min)});

  long total = 0;
  auto ended = rt.for_each(
      square, std::views::iota(0, 1000), {.isolation = bulkhead::isolation::warm},
      [&](std::size_t /*index*/, bulkhead::outcome<int> done) { total += done.value_or(0); });

  auto sorted = rt.run(bulkhead::exec, {.argv = {"sort"}, .input = "b\na\n"}, {.memory = 64_MiB});

  return one.value() == 25 && all->back() == 9 && ended && total == 332'833'500 &&
         sorted->out == "a\nb\n";
}

bool use_values(bulkhead::runtime& rt) {
  auto same = rt.run(answer);
  auto moved = rt.run(shift, {{1, 2, "a"}, 0.5}, {.memory = 64_MiB});
  auto both = rt.map(shift, std::vector<std::tuple<point, double>>{{*moved, 1}, {*moved, 2}});

  const auto text = rt.run(square, 3)
                        .and_then([&](int nine) { return rt.run(square, nine); })
                        .transform([](int x) { return std::to_string(x); });
  if (text != "81") std::cerr << text << '\n';

  return same == 42 && moved->y == 2.5 && both->back().x == 3.5 && text == "81";
}

bool use_a_pool(bulkhead::runtime& rt) {
  bulkhead::pool pool{rt, {.max_workers = 2, .worker_memory_ceiling = 48_MiB}};
  auto lease = pool.acquire(counting, 10, {.memory = 64_MiB});
  if (!lease) return false;

  auto sum = lease->call(add, 5, {.timeout = 30s});      // 15
  auto sums = lease->call_each(add, std::vector{1, 2});  // 16, 18
  std::vector<int> rows;
  auto summary = lease->stream(count_to, 1000, {}, [&](int row) { rows.push_back(row); });

  return *sum == 15 && *sums == std::vector{16, 18} && *summary == 18 && rows.size() == 1000;
}

bool use_a_budget() {
  bulkhead::runtime budgeted{{.memory_budget = bulkhead::usable_memory() / 2}};
  auto grown = budgeted.map(square, std::vector{1, 2, 3},
                            {.memory = 16_MiB, .memory_up_to = 4_GiB, .retry = {.attempts = 2}});

  return grown.value() == std::vector{1, 4, 9};
}

bool use_confinement(bulkhead::runtime& rt) {
  const bulkhead::confinement rules{.allow_read = {"/var/lib"}};
  auto listing = rt.run(bulkhead::exec, {.argv = {"ls", "/var/lib"}},
                        {.memory = 64_MiB, .confine = rules, .max_processes = 8, .cpu_time = 5s});

  return listing || listing.error().message.find("Landlock") != std::string::npos;
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt{{.slots = 8}};
  const bool as_described = use_functions(rt) && use_values(rt) && use_a_pool(rt) &&
                            use_a_budget() && use_confinement(rt);
  return as_described ? 0 : 1;
}

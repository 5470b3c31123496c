// Benchmarks with their expected complexity. Try `sorting run --report report.html`, and
// `sorting compare std_sort insertion_sort`.

#include <algorithm>
#include <random>

#include <bulkhead/measure.hpp>

std::vector<unsigned> shuffled(std::size_t n) {
  std::vector<unsigned> values(n);
  std::ranges::generate(values, std::mt19937{1});
  return values;
}

// These change their input, so `shuffled` makes a new one, untimed, for each call.
const bulkhead::benchmark std_sort{"std_sort", bulkhead::complexity::n_log_n, shuffled,
                                   [](auto& values) { std::ranges::sort(values); }};

void sort_by_insertion(std::vector<unsigned>& values) {
  for (std::size_t sorted = 1; sorted < values.size(); ++sorted) {
    const auto next = values[sorted];
    auto at = sorted;
    for (; at > 0 && values[at - 1] > next; --at) values[at] = values[at - 1];
    values[at] = next;
  }
}

const bulkhead::benchmark insertion_sort{"insertion_sort", bulkhead::complexity::quadratic,
                                         shuffled, sort_by_insertion};

std::uint64_t naive_fibonacci(std::size_t n) {
  return n < 2 ? n : naive_fibonacci(n - 1) + naive_fibonacci(n - 2);
}

const bulkhead::benchmark fibonacci{
    "fibonacci", bulkhead::complexity::exponential,
    [](std::size_t n) { return [n] { return naive_fibonacci(n); }; }};

int main(int argc, char** argv) { return bulkhead::benchmark_main(argc, argv); }

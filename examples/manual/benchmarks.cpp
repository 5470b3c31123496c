// The code in docs/measurements.md.

#include <algorithm>
#include <numeric>

#include <bulkhead/measure.hpp>

auto sum_of_ones(std::size_t n) {
  return [data = std::vector<long>(n, 1)] { return std::accumulate(data.begin(), data.end(), 0L); };
}
const bulkhead::benchmark summing{"sum", bulkhead::complexity::linear, sum_of_ones};
const bulkhead::benchmark small_sum{"small_sum", [] { return sum_of_ones(100); }};

int main(int argc, char** argv) { return bulkhead::benchmark_main(argc, argv); }

std::vector<int> descending(std::size_t n) {
  std::vector<int> values(n);
  std::iota(values.rbegin(), values.rend(), 0);
  return values;
}
const bulkhead::benchmark sorting{"sort", bulkhead::complexity::n_log_n, descending,
                                  [](std::vector<int>& values) { std::ranges::sort(values); }};

#pragma once

#include <chrono>
#include <cstddef>
#include <map>
#include <stdexcept>
#include <string>
#include <thread>

namespace bench {

/// Does its work `count` times, checks the results, and returns its figure: nanoseconds for each
/// time unless it says otherwise.
using case_function = double (*)(std::size_t count);
using case_table = std::map<std::string, case_function>;

case_table floor_cases();
case_table library_cases();
case_table budget_cases();
case_table interface_cases();
case_table workload_cases();
case_table actor_cases();
case_table message_cases();
case_table service_cases();

inline constexpr std::size_t cap = std::size_t{64} << 20U;
inline constexpr std::size_t large_size = std::size_t{64} << 20U;
inline constexpr std::size_t row_size = 64;
inline constexpr std::size_t ring_size = 100;
/// The laps that a token makes round a ring before the clock starts.
inline constexpr std::size_t warming_laps = 20;

inline void verify(bool holds) {
  if (!holds) throw std::runtime_error{"a result is wrong"};
}

double nanoseconds_each(std::size_t count, auto work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  const std::chrono::duration<double, std::nano> elapsed = std::chrono::steady_clock::now() - start;
  return elapsed.count() / static_cast<double>(count);
}

/// For `once`, with pauses in between that let the kernel's locks and Bulkhead's spares go cold.
double nanoseconds_apart(std::size_t count, auto once) {
  double total = 0;
  for (std::size_t round = 0; round < count; ++round) {
    std::this_thread::sleep_for(std::chrono::milliseconds{50});
    total += nanoseconds_each(count, once);
  }
  return total;
}

}  // namespace bench

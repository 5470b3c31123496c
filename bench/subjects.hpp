#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <random>
#include <vector>

// The functions that both harnesses time: some tens of nanoseconds, a microsecond or so, and a
// millisecond or so.
namespace bench {

inline auto mix() {
  return [seed = std::uint64_t{1}] {
    auto bits = seed;
    for (int round = 0; round < 16; ++round) bits = (bits ^ bits >> 29U) * 0xbf58476d1ce4e5b9;
    return bits;
  };
}

inline auto sum() {
  return
      [data = std::vector<long>(2048, 1)] { return std::accumulate(data.begin(), data.end(), 0L); };
}

inline auto sort() {
  std::vector<unsigned> input(10'000);
  std::ranges::generate(input, std::mt19937{1});
  return [input] {
    auto values = input;
    std::ranges::sort(values);
    return values.front();
  };
}

}  // namespace bench

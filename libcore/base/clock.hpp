#pragma once

#include <chrono>
#include <ctime>

namespace bulkhead::internal {

using clock = std::chrono::steady_clock;
using time_point = clock::time_point;
using duration = std::chrono::nanoseconds;

inline constexpr time_point never = time_point::max();

/// `start + delay`, or `never` where that would overflow.
constexpr time_point later(time_point start, duration delay) {
  return delay >= never - start ? never : start + delay;
}

constexpr duration to_duration(const timespec& time) {
  return std::chrono::seconds{time.tv_sec} + duration{time.tv_nsec};
}

}  // namespace bulkhead::internal

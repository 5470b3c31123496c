#pragma once

#include <algorithm>
#include <cstddef>

#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

constexpr duration shortest_sampling_period = std::chrono::milliseconds{4};
constexpr duration idle_sampling_period = std::chrono::seconds{1};

/// The busy jobs that a spawner samples, and the processes that it last found in them.
struct sampling_load {
  std::size_t jobs = 0;
  std::size_t processes = 0;
};

/// The time until the next sample of a job with `own` processes. Sampling one process takes some
/// 25 us, so each of the two bounds keeps the jobs that it applies to within a quarter of one CPU.
/// The second keeps a large tree from slowing the samples of small ones.
constexpr duration sampling_period(std::size_t own, sampling_load all) {
  constexpr duration for_each_process = std::chrono::microseconds{100};
  const auto processes = static_cast<long>(std::min(all.processes, all.jobs * own));
  return std::max(shortest_sampling_period, for_each_process * processes);
}

/// The least time between samples that enforce nothing, and only find the peak of a job of this
/// age.
constexpr duration period_for_peak(duration age) {
  return std::min<duration>(age / 16, std::chrono::milliseconds{100});
}

}  // namespace bulkhead::internal

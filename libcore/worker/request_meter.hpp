#pragma once

#include <algorithm>

#include <bulkhead/outcome.hpp>

#include "libcore/base/clock.hpp"
#include "libcore/process/memory.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

/// The cost of each request that a long-lived worker serves. Asking the kernel would take longer
/// than a quick request does, so those are booked as having run on one CPU throughout.
class request_meter {
 public:
  /// Below this a request cannot have faulted in enough memory to matter either.
  static constexpr duration quick = std::chrono::microseconds{100};

  /// A thread of the host has neither a peak nor children of its own.
  explicit request_meter(bool own_process) : own_process_{own_process} {}

  call_cost account_for(duration wall) {
    if (wall < quick && (asked_ || !own_process_)) {
      cpu_ += wall;
      return {.wall = wall, .cpu = wall, .peak_bytes = peak_};
    }
    asked_ = true;
    const auto totals =
        own_process_ ? process_totals::so_far() : process_totals::of({RUSAGE_THREAD});
    if (own_process_) peak_ = totals.peak_resident;
    const auto since = [](duration now, duration& booked) {
      return std::max(now - std::exchange(booked, now), duration{});
    };
    const auto cpu = since(totals.user + totals.system, cpu_);
    return {.wall = wall,
            .cpu = cpu,
            .system_cpu = std::min(since(totals.system, system_), cpu),
            .peak_bytes = peak_};
  }

 private:
  bool own_process_;
  bool asked_ = false;
  duration cpu_{};
  duration system_{};
  std::size_t peak_ = 0;
};

}  // namespace bulkhead::internal

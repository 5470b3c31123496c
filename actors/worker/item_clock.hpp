#pragma once

#include <algorithm>
#include <functional>

#include "actors/waiting/stall_clock.hpp"

namespace bulkhead::internal {

/// The time that counts towards an item's timeout. It leaves out the runtime's stalls, and the time
/// that the worker spends waiting for a host that is holding it back.
class item_clock {
 public:
  /// Whether the worker is waiting for the host at this moment.
  using wait_probe = std::function<bool()>;

  explicit item_clock(const stall_clock& stalls) : stalls_{stalls} {}

  void restart(time_point now) { began_ = probed_ = without_stalls(now); }

  /// The host stops serving the worker. The worker may still have work of its own to do, or hang,
  /// so its time runs on except where `is_waiting` says otherwise.
  void hold_back(time_point now, wait_probe is_waiting) {
    is_waiting_ = std::move(is_waiting);
    probed_ = without_stalls(now);
  }

  /// Leaves out the time since the last probe, if the worker is held back and waits now.
  void probe(time_point now) {
    if (!is_waiting_) return;
    const auto since = std::exchange(probed_, without_stalls(now));
    if (is_waiting_()) began_ += probed_ - since;
  }

  void release(time_point now) {
    probe(now);
    is_waiting_ = nullptr;
  }

  /// When `timeout` is used up, if no more time is left out.
  time_point expiry(time_point now, duration timeout) const {
    return later(began_ + stalls_.total(now), timeout);
  }

  /// When to probe, and to compare the time with `expiry`.
  time_point next_check(time_point now, duration timeout) const {
    constexpr duration shortest_pause = std::chrono::milliseconds{10};
    constexpr int probes_per_timeout = 16;
    const auto due = expiry(now, timeout);
    if (!is_waiting_ && !stalls_.stalled()) return due;
    const auto probe_due = is_waiting_ ? later(now, timeout / probes_per_timeout) : never;
    return std::max(std::min(due, probe_due), now + shortest_pause);
  }

 private:
  time_point without_stalls(time_point now) const { return now - stalls_.total(now); }

  const stall_clock& stalls_;
  wait_probe is_waiting_;
  /// Both are read from `without_stalls`.
  time_point began_{};
  time_point probed_{};
};

}  // namespace bulkhead::internal

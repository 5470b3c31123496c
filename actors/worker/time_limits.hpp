#pragma once

#include <algorithm>
#include <functional>
#include <optional>

#include "actors/waiting/stall_clock.hpp"
#include "libcore/decisions/verdict.hpp"
#include "libcore/wire/channel.hpp"

namespace bulkhead::internal {

/// When a worker must be stopped.
struct time_limit {
  time_point deadline = never;
  std::optional<duration> timeout{};
  /// If not 0, `timeout` applies afresh to each request from `first` to `last`, counted from 1.
  std::uint64_t first = 0;
  std::uint64_t last = 0;
};

struct worker_stop {
  failure reason;
  /// How many requests the worker had finished when it was stopped. Their replies still count.
  std::uint64_t finished;
};

/// Whether the worker is waiting for the host at this moment.
using wait_probe = std::function<bool()>;

/// Decides whether a worker's time is up. It has no timer or lock, and is told the time.
///
/// A timeout leaves out the loading of the program, the runtime's stalls, and the time that the
/// worker spends waiting for a host that is holding it back. A deadline leaves out nothing.
class time_limits {
 public:
  explicit time_limits(const stall_clock& stalls) : stalls_{stalls} {}

  /// True if `restart` has to follow. Otherwise the caller need not read the clock.
  bool set(const time_limit& limit) {
    // `enforce` may have moved on to a later request than the session has heard of.
    if (limit.first != 0 && limit.first <= limit_.first && limit_.first <= limit_.last) {
      limit_.last = limit.last;
      return false;
    }
    limit_ = limit;
    return limit.timeout || limit.deadline != never;
  }

  void set_loading(bool loading) { is_loading_ = loading; }
  bool times_each_request() const { return limit_.first != 0; }
  void restart(time_point now) {
    if (limit_.timeout) began_ = probed_ = without_stalls(now);
  }

  /// Set while the host does not serve the worker, and null otherwise. The worker may still have
  /// work of its own to do, or hang, so its time runs on except where the probe says otherwise.
  void set_probe(time_point now, wait_probe is_waiting) {
    probe(now);
    is_waiting_ = std::move(is_waiting);
    if (is_waiting_) probed_ = without_stalls(now);
  }

  /// When `enforce` has to be called next.
  time_point next_check(time_point now) const {
    constexpr duration shortest_pause = std::chrono::milliseconds{10};
    constexpr int probes_per_timeout = 16;
    auto due = expiry(now);
    if (due == never) return limit_.deadline;
    if (is_waiting_) due = std::min(due, later(now, *limit_.timeout / probes_per_timeout));
    if (is_waiting_ || stalls_.stalled()) due = std::max(due, now + shortest_pause);
    return std::min(due, limit_.deadline);
  }

  /// If the time is up, stops `turns` and says why.
  std::optional<worker_stop> enforce(time_point now, turn_counter& turns) {
    if (now >= limit_.deadline) return worker_stop{deadline_passed(), turns.stop().finished};
    probe(now);
    if (now < expiry(now)) return std::nullopt;
    if (!times_each_request())
      return worker_stop{timed_out(*limit_.timeout), turns.stop().finished};
    const auto reading = turns.stop_unless_finished(limit_.first);
    if (reading.stopped) return worker_stop{timed_out(*limit_.timeout), reading.finished};
    // The request that was timed has finished. The one that runs now gets a whole timeout.
    limit_.first = reading.finished + 1;
    restart(now);
    return std::nullopt;
  }

 private:
  time_point without_stalls(time_point now) const { return now - stalls_.total(now); }

  /// When the timeout is used up, if no more time is left out.
  time_point expiry(time_point now) const {
    if (!limit_.timeout || is_loading_ || limit_.first > limit_.last) return never;
    return later(began_ + stalls_.total(now), *limit_.timeout);
  }

  /// Leaves out the time since the last probe, if the worker is held back and waits now.
  void probe(time_point now) {
    if (!is_waiting_) return;
    const auto since = std::exchange(probed_, without_stalls(now));
    if (is_waiting_()) began_ += probed_ - since;
  }

  const stall_clock& stalls_;
  time_limit limit_;
  bool is_loading_ = false;
  wait_probe is_waiting_;
  /// Both are read from `without_stalls`.
  time_point began_{};
  time_point probed_{};
};

}  // namespace bulkhead::internal

#pragma once

#include <optional>

#include "actors/worker/item_clock.hpp"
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

/// Decides whether a worker's time is up. It has no timer or lock, and is told the time.
struct time_limits {
  /// False if no new time has to be measured, so that the caller need not read the clock.
  bool set(const time_limit& wanted) {
    // `enforce` may have moved on to a later request than the session has heard of.
    if (wanted.first != 0 && wanted.first <= limit.first && limit.first <= limit.last) {
      limit.last = wanted.last;
      return false;
    }
    limit = wanted;
    return limit.timeout || limit.deadline != never;
  }

  std::optional<duration> running_timeout() const {
    return is_loading || limit.first > limit.last ? std::nullopt : limit.timeout;
  }

  /// When `enforce` has to be called next.
  time_point next_check(time_point now) const {
    const auto timeout = running_timeout();
    return std::min(timeout ? item_time.next_check(now, *timeout) : never, limit.deadline);
  }

  /// If the time is up, stops `turns` and says why.
  std::optional<worker_stop> enforce(time_point now, turn_counter& turns) {
    if (now >= limit.deadline) return worker_stop{deadline_passed(), turns.stop().finished};
    item_time.probe(now);
    const auto timeout = running_timeout();
    if (!timeout || now < item_time.expiry(now, *timeout)) return std::nullopt;
    if (limit.first == 0) return worker_stop{timed_out(*timeout), turns.stop().finished};
    const auto reading = turns.stop_unless_finished(limit.first);
    if (reading.stopped) return worker_stop{timed_out(*timeout), reading.finished};
    // The request that was timed has finished. The one that runs now gets a whole timeout.
    limit.first = reading.finished + 1;
    item_time.restart(now);
    return std::nullopt;
  }

  item_clock item_time;
  time_limit limit{};
  bool is_loading = false;
};

}  // namespace bulkhead::internal

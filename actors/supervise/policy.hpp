#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include <bulkhead/supervisor_options.hpp>

#include "libcore/base/clock.hpp"

// A supervisor's decisions, free of actors and clocks.
namespace bulkhead::internal {

/// `expected`: the child ended with `normal` or `user_shutdown`.
constexpr bool is_restarted(restart type, bool expected) {
  return type == restart::permanent || (type == restart::transient && !expected);
}

/// The positions, from `first` to before `last`, of the children that are restarted along with one.
struct affected_children {
  std::size_t first;
  std::size_t last;
};

constexpr affected_children affected_by(strategy how, std::size_t ended, std::size_t children) {
  return {how == strategy::one_for_all ? 0 : ended,
          how == strategy::one_for_one ? ended + 1 : children};
}

/// The restarts within the last period.
class recent_restarts {
 public:
  /// Returns their number, this one included.
  std::size_t add(time_point now, duration period) {
    const auto is_recent = [&](time_point then) { return now - then < period; };
    times_.erase(times_.begin(), std::ranges::find_if(times_, is_recent));
    times_.push_back(now);
    return times_.size();
  }

 private:
  std::vector<time_point> times_;
};

/// The pause before a child's `count`th restart of the period.
constexpr duration backoff_before(const supervisor_options& options, std::size_t count) {
  auto pause = std::min(options.backoff, options.max_backoff);
  for (; count > 1 && pause > duration{} && pause < options.max_backoff; --count) {
    pause += std::min(pause, options.max_backoff - pause);
  }
  return pause;
}

}  // namespace bulkhead::internal

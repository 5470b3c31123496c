#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include <bulkhead/supervisor_options.hpp>
#include <bulkhead/units.hpp>

#include "libcore/base/clock.hpp"

// A supervisor's decisions, free of actors and clocks.
namespace bulkhead::internal {

/// Names a child across its restarts, and is never reused. Siblings start in the order of their
/// ids.
using child_id = std::uint64_t;

/// `expected`: the child ended with `normal` or `user_shutdown`.
constexpr bool is_restarted(restart type, bool expected) {
  return type == restart::permanent || (type == restart::transient && !expected);
}

/// The lowest and the highest id of the siblings that are restarted along with the child `ended`.
constexpr std::pair<child_id, child_id> affected_by(strategy how, child_id ended) {
  return {how == strategy::one_for_all ? 0 : ended,
          how == strategy::one_for_one ? ended : std::numeric_limits<child_id>::max()};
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

/// Counts the restarts of all of a supervisor's children against its `max_restarts`.
class restart_limit {
 public:
  /// Says how this restart goes beyond the limit, if it does.
  ///
  /// Pauses or slow starts can keep a period from ever filling up. So `in_a_row`, the child's
  /// restarts since it last ran, is limited too. All children that were lost with the same
  /// `lost_node` count as one failure.
  std::optional<std::string> count(const supervisor_options& options, time_point now,
                                   std::size_t in_a_row, const std::shared_ptr<void>& lost_node) {
    const auto too_many = "needed more than " + std::to_string(options.max_restarts) + " restarts";
    std::erase_if(counted_nodes_, [](const auto& node) { return node.expired(); });
    const bool is_new = !lost_node || counted_nodes_.insert(lost_node).second;
    if (is_new && recent_.add(now, options.restart_period) > options.max_restarts) {
      return too_many + " in " + format_duration(options.restart_period);
    }
    if (in_a_row > options.max_restarts) return too_many + " to start once";
    return std::nullopt;
  }

 private:
  recent_restarts recent_;
  std::set<std::weak_ptr<void>, std::owner_less<>> counted_nodes_;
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

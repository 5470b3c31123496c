#pragma once

#include <optional>
#include <vector>

#include "actors/run/exchange.hpp"

namespace bulkhead::internal {

struct failed_attempt {
  queued_item item;
  outcome<std::string> settlement;
  /// On a node, whose budget may be the smaller, the cap has grown as far as it can.
  bool is_fully_grown = false;
  /// An attempt on a lost node may go on until then.
  time_point may_run_until{};
  /// Set if it has outgrown its machine, and another has room for this larger cap.
  std::optional<std::size_t> cap_elsewhere{};
};

/// Not a cgroup further out, which a larger cap would only make worse.
bool reached_own_cap(const failure& error);
/// The end of the run stopped it, so the verdict says nothing about the item.
bool was_cut_short(const failure& error);

/// What a runner has heard in one step and not yet passed on.
struct event_batch {
  std::vector<run_event> events;
  /// In a run whose items may run again, failures go here first.
  std::vector<failed_attempt> failed_attempts;
  /// Roughly the memory that the caller's unread events take, with these.
  std::size_t unread = 0;
  /// The events hold more than values.
  bool is_urgent = false;
  bool any_failed = false;
  bool any_timed_out = false;
  /// Why the run cannot go on.
  std::optional<failure> permanent_failure;

  void add(std::size_t index, std::size_t argument_bytes, outcome<std::string>&& settlement);
  void add(side_event event);
};

}  // namespace bulkhead::internal

#pragma once

#include <optional>
#include <vector>

#include "actors/run/exchange.hpp"

namespace bulkhead::internal {

/// What a runner has heard in one step and not yet passed on.
struct harvest {
  std::vector<run_news> news;
  /// Roughly the memory that the caller's unread news takes, with this.
  std::size_t unread = 0;
  /// The news holds more than values.
  bool is_urgent = false;
  bool any_failed = false;
  bool any_timed_out = false;
  /// Why the run cannot go on.
  std::optional<failure> hopeless;

  void add(settled_item item);
  void add(side_event event);
};

}  // namespace bulkhead::internal

#pragma once

#include <map>

#include "actors/placement/survey.hpp"

namespace bulkhead::internal {

struct reservation {
  /// Empty if no machine could ever take the work. Its run will find out why.
  std::string node;
  resources amount;
};

/// Counts what has been promised to futures, whose runs take their slots only later. A run of one
/// item stays on the machine where it began to wait, so one too many there would leave another
/// machine idle. For one thread. It never waits.
class reservations {
 public:
  explicit reservations(const runtime_core& core) : core_{core} {}

  /// Nothing while the machines are full, or are still being dialled.
  std::optional<reservation> reserve(const run_options& options, bool may_nest, time_point since);
  void release(const reservation& held) { by_node_[held.node] = by_node_[held.node] - held.amount; }

 private:
  const runtime_core& core_;
  std::map<std::string, resources> by_node_;
};

}  // namespace bulkhead::internal

#pragma once

#include <memory>

#include "actors/worker/spec.hpp"

namespace bulkhead::internal {

/// A run that has been checked.
struct run_plan {
  std::shared_ptr<const worker_spec> spec;
  /// A worker or an outer program has asked for it.
  bool is_nested = false;
  /// A worker has asked for it, and now waits for it.
  bool has_parent = false;
  bool fail_fast = false;
  any_actor owner;
  /// Nothing that the caller does with a value can change the run.
  bool only_collects = false;
  /// Set for a host's run on this node: items that have waited this long for a worker go back.
  std::optional<duration> hands_back_after{};
  /// `memory_up_to` before it was cut to this machine's budget. A node's budget may be larger.
  std::optional<std::size_t> asked_memory_up_to{};
  /// For a run of one item: it uses only this node, until the node fails to take the item at once.
  std::string favoured_node{};

  const run_options& options() const { return spec->options(); }
};

inline bool may_run_items_again(const run_options& options) {
  return options.retry.attempts > 1 || options.memory_up_to.has_value();
}

}  // namespace bulkhead::internal

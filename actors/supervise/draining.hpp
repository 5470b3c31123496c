#pragma once

#include "actors/placement/survey.hpp"
#include "actors/supervise/tree.hpp"

// Which supervised workers leave a node that is being drained, and when.
namespace bulkhead::internal {

inline bool must_move(const tree_node& child, runtime_core& core) {
  const auto* worker = child.as<detail::child_recipe::worker>();
  if (worker == nullptr) return false;
  const auto agent = child.record->location.copy().agent;
  return is_being_drained(core, agent.get(), worker->options.isolation);
}

/// Whether a successor of the worker could start somewhere now.
inline bool has_room_for(const tree_node& worker, runtime_core& core) {
  const auto& options = worker.as<detail::child_recipe::worker>()->options;
  const auto found = survey_machines(core, options.on, options.isolation, clock::now());
  return choose_machine(found.machines, needs_of(options)).chosen != nullptr;
}

}  // namespace bulkhead::internal

#pragma once

#include <algorithm>

#include "actors/pool/site.hpp"
#include "actors/supervise/tree.hpp"

// Which supervised workers leave a node that is being drained, and when.
namespace bulkhead::internal {

inline bool must_move(const tree_node& child, runtime_core& core) {
  const auto* worker = child.as<detail::child_recipe::worker>();
  if (worker == nullptr) return false;
  if (const auto agent = child.record->location.copy().agent) return agent->is_draining;
  return worker->options.isolation != isolation::in_process && !core.nodes().has_local();
}

/// Whether a successor of the worker could start somewhere now.
inline bool has_room_for(const tree_node& worker, runtime_core& core) {
  const auto& options = worker.as<detail::child_recipe::worker>()->options;
  const auto sites = sites_in(core.nodes().look(options.on, clock::now()), core);
  return std::ranges::any_of(sites, [&](const site& one) {
    const auto slots = one.slots->count();
    const auto wanted = slots.memory_held + options.memory.value_or(0);
    return slots.held < slots.capacity && wanted <= one.budget(core).value_or(wanted);
  });
}

}  // namespace bulkhead::internal

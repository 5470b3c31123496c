#pragma once

#include "actors/placement/survey.hpp"
#include "actors/supervise/tree.hpp"

// Which machines a supervisor's child may use, and when it leaves a node that is being drained.
namespace bulkhead::internal {

/// Calls `use` with the options of a child that has processes. False for any other child.
inline bool with_placement_options(const tree_node& child, auto use) {
  if (const auto* program = child.as<child_recipe::program>()) return use(program->options);
  const auto* options = child.options_of_workers();
  return options != nullptr && use(*options);
}

/// A group moves its own members.
inline bool must_move(const tree_node& child, const runtime_core& core) {
  return child.as<child_recipe::group>() == nullptr &&
         with_placement_options(child, [&](const auto& options) {
           return is_being_drained(core, child.location.copy().agent.get(), options.isolation);
         });
}

/// Whether a successor of the child could start somewhere now.
inline bool has_room_for(const tree_node& child, const runtime_core& core) {
  return with_placement_options(child, [&](const auto& options) {
    const auto found = survey_machines(core, options.on, options.isolation, clock::now());
    return choose_machine(found.machines, needs_of(options)).chosen != nullptr;
  });
}

inline bool has_no_node(const tree_node& child, const runtime_core& core) {
  return with_placement_options(child, [&](const auto& options) {
    // From long ago, so that looking makes no node be dialled.
    return survey_machines(core, options.on, options.isolation, time_point{}).machines.empty();
  });
}

}  // namespace bulkhead::internal

#pragma once

#include "actors/core/runtime_core.hpp"
#include "actors/placement/decision.hpp"

// Reads the facts that decision.hpp decides on.
namespace bulkhead::internal {

struct machine_survey : node_view {
  /// The host's own machine first, if it may be used. Then the nodes, the least loaded first.
  std::vector<machine> machines;
};

/// The machines among `on` that take work, for work that has waited `since`.
machine_survey survey_machines(const runtime_core& core, const std::vector<std::string>& on,
                               isolation how, time_point since);

/// Whether a worker's machine is being drained. `agent` is null for the host's own machine.
bool is_being_drained(const runtime_core& core, const node_link* agent, isolation how);

}  // namespace bulkhead::internal

#pragma once

#include "actors/run/executor.hpp"
#include "actors/run/plan.hpp"

namespace bulkhead::internal {

/// For a run of one item: on this node for as long as that takes it at once, and from then on
/// wherever the plan allows.
std::unique_ptr<placement> placement_favouring(const std::string& name,
                                               const std::shared_ptr<runtime_core>& core,
                                               const run_plan& plan);

}  // namespace bulkhead::internal

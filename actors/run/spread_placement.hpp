#pragma once

#include "actors/run/executor.hpp"
#include "actors/run/plan.hpp"

namespace bulkhead::internal {

/// Nested and in-process work stays on this machine. Any other follows the runtime's nodes, also
/// those that are added while it runs.
std::unique_ptr<placement> placement_for(const std::shared_ptr<runtime_core>& core,
                                         const run_plan& plan);

}  // namespace bulkhead::internal

#pragma once

#include <functional>
#include <memory>

#include "actors/core/runtime_core.hpp"
#include "actors/supervise/tree.hpp"

namespace bulkhead::internal {

/// Spawns the supervisor of `node`'s children. `on_ready`, if any, is called once all have started.
/// Null if the runtime is gone.
caf::actor spawn_supervisor(const std::shared_ptr<runtime_core>& core,
                            std::shared_ptr<const tree_node> node, std::function<void()> on_ready);

}  // namespace bulkhead::internal

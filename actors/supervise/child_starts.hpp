#pragma once

#include "actors/supervise/tree.hpp"

namespace bulkhead::internal {

/// Spawns an actor for a child that is no supervisor, and calls `on_ready` once that counts as
/// started. Null if there is no actor. Passes on what the function of an `as_actor` throws.
caf::actor spawn_leaf(const std::shared_ptr<runtime_core>& core, const node_ptr& node,
                      bool is_first_start, const std::function<void()>& on_ready);

}  // namespace bulkhead::internal

#pragma once

#include "actors/supervise/tree.hpp"

namespace bulkhead::internal {

/// Spawns the actor that runs the program of an `as_command`, and that ends after the program.
caf::actor spawn_command_child(const std::shared_ptr<runtime_core>& core, node_ptr node,
                               child_start start, std::function<void()> on_ready);

}  // namespace bulkhead::internal

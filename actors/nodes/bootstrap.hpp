#pragma once

#include <bulkhead/node.hpp>

#include "actors/nodes/bundle.hpp"
#include "actors/nodes/remote_shell.hpp"

namespace bulkhead::internal {

/// Gives a node what it lacks of `files`, starts the agent there, and checks that it is the same
/// program. Throws `node_error`.
void start_agent(remote_shell& shell, const bundle& files, const node& where);

}  // namespace bulkhead::internal

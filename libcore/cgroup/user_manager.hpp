#pragma once

#include <string_view>

// Requests to the systemd that runs a user's own units. Each throws with the reason if it fails.
namespace bulkhead::internal {

/// Whether this process's unit, whose name is `unit`, has `Delegate=` on.
bool user_manager_delegates(std::string_view unit);

/// Moves this process alone into a new scope that may limit memory. systemd removes the scope once
/// it is empty.
void enter_user_scope();

}  // namespace bulkhead::internal

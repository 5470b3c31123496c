#pragma once

#include "actors/router/state.hpp"

// Reading and writing the links of a router's members.
namespace bulkhead::internal {

/// Acts on a bounded number of the member's frames. True if more are waiting. With `is_last`, the
/// worker has ended, and all that it has left is read.
bool read_member(routing_state& state, member& from, bool is_last = false);

/// Stops the member if the router keeps too much for it. All that would be in the worker's own
/// memory if the worker read its link.
void check_charge(routing_state& state, member& one);

/// Attends to what is due, and writes to the members that were touched. Returns what to call for
/// the peers, without the mutex.
std::vector<std::function<void()>> flush_touched(routing_state& state);

}  // namespace bulkhead::internal

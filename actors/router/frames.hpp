#pragma once

#include "actors/router/state.hpp"

// What a router does with each frame. It trusts nothing that a member sends.
namespace bulkhead::internal {

/// These throw if a sound party could not have sent the frame.
void accept_frame(routing_state& state, member& from, frame& received);
void accept_frame(routing_state& state, peer& from, frame& received);

}  // namespace bulkhead::internal

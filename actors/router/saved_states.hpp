#pragma once

#include "actors/router/state.hpp"

// The host's end of saved state. Only the present worker of one actor can read or commit a state.
namespace bulkhead::internal {

/// For the requests of these two purposes.
void restore_state(routing_state& state, const request_ptr& request);
void save_state(routing_state& state, const request_ptr& request);
/// For a `saved` frame.
void commit_by_frame(routing_state& state, const member& from, std::string packed);

/// The actor will have no further worker, so another actor may use its state.
void release_state(routing_state& state, actor_record& actor);
void retry_restores(routing_state& state);

}  // namespace bulkhead::internal

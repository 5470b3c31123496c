#pragma once

#include "actors/router/state.hpp"

// The names of actors. Only the host's router knows them.
namespace bulkhead::internal {

/// Why the actor cannot have its name, if it cannot. A worker's child may take a reserved name.
std::optional<failure> take_name(routing_state& state, const actor_terms& terms, bool is_child);
void free_name(routing_state& state, const actor_record& actor);

/// For the requests of these two purposes.
void find_name(routing_state& state, const request_ptr& request);
void reserve_name(routing_state& state, const request_ptr& request);
/// A `reserve_name` has been cancelled.
void end_reservation(routing_state& state, const routed_request& request);

}  // namespace bulkhead::internal

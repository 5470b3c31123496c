#pragma once

#include "actors/router/state.hpp"

// A router's part in finding deadlocks. See libcore/decisions/deadlock.hpp.
namespace bulkhead::internal {

/// A probe has come from `from`, and follows its request `call`.
void route_probe(routing_state& state, party& from, call_id call, deadlock_probe probe);
/// Takes it to the actor, whose server knows the request as `call`.
void send_probe(routing_state& state, actor_record& actor, call_id call, deadlock_probe& probe);

}  // namespace bulkhead::internal

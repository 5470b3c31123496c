#pragma once

#include "actors/router/state.hpp"

// The timers that members set, and the one that watches an actor's `method_timeout`. A timer is
// kept by the router of whoever has set it.
namespace bulkhead::internal {

/// For the requests of these two purposes.
void set_timer(routing_state& state, const request_ptr& request);
void cancel_timer(routing_state& state, const request_ptr& request);
/// One of the timer's requests has been answered. For a tick, a reply says that it has begun.
void on_timers_answer(routing_state& state, timer_record& timer, purpose asked, bool is_reply);
void end_timers(routing_state& state, member& owner);

/// Stops the actor's worker if its method is overdue, and otherwise sees to the next check.
void watch_turn(routing_state& state, actor_record& actor);

}  // namespace bulkhead::internal

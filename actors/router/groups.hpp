#pragma once

#include "actors/router/state.hpp"

// A group's messages wait in the group's own mailbox. A free member gets one of them, and a ping
// behind it. When the ping begins, the member is free again.
namespace bulkhead::internal {

/// Passes messages to the members that are free.
void attend_to_group(routing_state& state, actor_record& group);

/// A member's worker has started.
void join_group(routing_state& state, actor_record& joined);
/// A member's ping has begun.
void note_member_free(routing_state& state, const actor_record& freed);
/// A member's worker has ended. The group takes back what that worker never began.
void leave_group(routing_state& state, actor_record& left);

/// The members are gone, and the stop that has ended them is done with.
void note_group_end(actor_record& group);

}  // namespace bulkhead::internal

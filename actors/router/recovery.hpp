#pragma once

#include "actors/router/state.hpp"

// What becomes of an actor's messages when its worker ends.
namespace bulkhead::internal {

/// Fails the calls that the worker had begun, and puts the other messages back into the mailbox,
/// in the order in which they were sent. The actor has no server afterwards.
void recover_messages(routing_state& state, actor_record& actor,
                      const std::optional<failure>& verdict, bool is_lost);

/// Empties the mailbox of an actor that has no server. The oldest message comes first.
std::vector<request_ptr> take_all_messages(actor_record& actor);

/// For messages that no worker will ever serve. Their callers get `actor_down`, or else `refusal`
/// if the actor is a key that did not start and takes later messages.
void fail_unserved(routing_state& state, const actor_record& actor,
                   const std::vector<request_ptr>& messages, const std::optional<failure>& verdict,
                   const std::optional<failure>& refusal = {});

}  // namespace bulkhead::internal

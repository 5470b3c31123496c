#pragma once

#include "actors/router/state.hpp"

// An actor's mailbox. It is the messages that wait in the router, those that the worker has been
// handed, and the room that is set aside for direct links.
namespace bulkhead::internal {

/// Queues, parks or refuses a message.
void admit(routing_state& state, actor_record& actor, const request_ptr& request);
void send_signal(routing_state& state, actor_record& actor, router_signal signal);
/// The actor serves what is queued and then ends, even if it is supervised. It takes nothing more.
void drain_actor(routing_state& state, actor_record& actor);
/// The worker that the signals were meant for has ended.
void drop_signals(actor_record& actor);
/// The body of a message that was announced has arrived.
void complete_message(routing_state& state, request_ptr request, std::string body);

/// Notes what the worker has begun, lets parked messages in, and hands the worker more.
void advance(routing_state& state, actor_record& actor);
/// Only the first of those steps.
void note_taken(routing_state& state, actor_record& actor);
void note_begun(routing_state& state, request_ptr request);
/// After the worker's link was flushed: lets it serve the direct messages that are now the oldest.
void update_held_back(actor_record& actor);

/// Whether this much more would fit, beside what the mailbox holds and has set aside.
bool has_room(const routing_state& state, const actor_record& actor, const mailbox_room& wanted);

/// Moves a request to the end of another of its actor's lists.
void enlist(actor_record& actor, const request_ptr& request, stage next);
/// Takes a request out of the list that it is in, if any, and gives back its room.
void unlist(routed_request& request);

}  // namespace bulkhead::internal

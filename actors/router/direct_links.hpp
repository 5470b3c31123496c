#pragma once

#include "actors/router/state.hpp"

// Which pairs get a direct link, and what becomes of a link when one of its ends goes.
namespace bulkhead::internal {

/// A member has sent a message through the router. After a few, the pair is offered a link.
void note_traffic(routing_state& state, member& sender, const routed_request& request);

/// The actor has opened its end, so the sender gets the other.
void on_link_opened(routing_state& state, member& from, std::uint64_t number);
/// The actor has finished with the link, or the sender has given it up.
void on_link_closed(routing_state& state, member& from, std::uint64_t number);
/// Passes on an answer that the link had no room for, or a fence.
void pass_to_links_sender(routing_state& state, member& from, std::uint64_t number, frame& passed);
/// Tells the actor that the link's sender has withdrawn a call that had begun.
void on_given_up(routing_state& state, member& from, std::uint64_t number, call_id call);

/// The room that the actor's links take of its mailbox.
mailbox_room room_of_links(const routing_state& state, const actor_record& actor);
/// No more messages enter the actor's links. Each closes once the actor has emptied it.
void seal_links(routing_state& state, actor_record& actor);
/// The sender has ended. Its sends are still served, and its calls are withdrawn.
void orphan_links(routing_state& state, member& sender);

/// The actor's worker has ended while it served `guilty`, if anything. Closes its links, and
/// returns the messages that were waiting in them. `ending` says what the other calls get.
std::vector<request_ptr> recover_links(routing_state& state, actor_record& actor,
                                       std::uint64_t guilty_link, const link_ending& ending);

}  // namespace bulkhead::internal

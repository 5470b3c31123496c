#pragma once

#include "actors/router/state.hpp"

// How actors and their workers begin and end, and who hears of that.
namespace bulkhead::internal {

/// For the purposes `kill`, `watch`, `link`, `spawn` and `leave`.
void serve_life_request(routing_state& state, const request_ptr& request);

/// As `router::add_actor`.
result<actor_address> add_actor(routing_state& state, actor_setup setup);
/// A worker of the actor has started, on this machine or on a node.
void attach_server(routing_state& state, actor_record& actor, const actor_server& server);
/// That worker has ended. If it `is_lost` with its node, nobody knows what it has begun.
void detach_server(routing_state& state, actor_record& actor, const actor_server& server,
                   const std::optional<failure>& verdict, bool is_lost = false);
/// On an agent: the host has sent all that it held for the actor.
void complete_hand_over(routing_state& state, actor_record& actor);

/// A supervisor will start another worker, once the present one has ended.
void expect_restart(routing_state& state, actor_record& actor);
void on_group_end(routing_state& state, actor_record& group, const std::optional<failure>& verdict);
/// As `router::close_actor`.
void close_actor(routing_state& state, actor_record& actor, const std::optional<failure>& verdict);

void kill_actor(routing_state& state, actor_record& actor, const failure& why);
/// Kills a worker's child, even while it is starting.
void end_child(routing_state& state, const actor_address& child, const failure& why);
void stop_member(routing_state& state, member& one, const failure& why);
/// Takes a member or a peer out of everything. `verdict` is that of its worker or its node.
void remove_party(routing_state& state, party& gone, const std::optional<failure>& verdict);

/// What is known of an actor that has no record.
ended_actor remains_of(const routing_state& state, const actor_address& address);
void report_lost_messages(routing_state& state, const std::string& name,
                          const actor_address& address, const std::optional<failure>& verdict,
                          std::size_t count);

}  // namespace bulkhead::internal

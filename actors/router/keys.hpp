#pragma once

#include "actors/router/state.hpp"

// Keyed actors. A message gives its key a record, and the key then waits its turn for a keeper. The
// key gets its next keeper only when the last keeper and the last worker are both gone.
namespace bulkhead::internal {

/// The address of the behaviour's set, which may exist already; or why it cannot have this one.
result<actor_address> add_key_set(routing_state& state, actor_setup setup);
/// For a `stop` or a `kill` that is sent to a set.
void end_key_set(routing_state& state, actor_record& all, std::optional<failure> kill_verdict);

/// Whether a message would start this actor.
bool is_wakeable(const routing_state& state, const actor_address& address);
/// Gives a wakeable key a record.
actor_record& add_key(routing_state& state, const actor_address& address);

/// The keys that wait for a keeper share one bound, beside the bounds of their own mailboxes.
bool fits_among_waiting_keys(const actor_record& actor, std::size_t weight);
failure too_many_waiting_keys(const actor_record& actor);
/// The mailbox of a key that has no worker may have changed.
void note_keys_mailbox(routing_state& state, actor_record& actor);
/// A worker has called the key.
void note_awaited_key(routing_state& state, actor_record& actor);

void attend_to_key(routing_state& state, actor_record& actor);
void attend_to_key_set(routing_state& state, actor_record& all);

void on_key_started(routing_state& state, actor_record& actor);
void on_key_activity(routing_state& state, const actor_record& actor, bool is_active);
void ask_to_give_way(routing_state& state, actor_record& actor);
void on_key_ended(routing_state& state, actor_record& actor, const std::optional<failure>& verdict);
/// As `router::on_key_vacated`.
void on_key_vacated(routing_state& state, actor_record& actor,
                    std::optional<failure> start_failure);
/// The record of a key or of a set is about to go.
void forget_key(routing_state& state, actor_record& actor);

}  // namespace bulkhead::internal

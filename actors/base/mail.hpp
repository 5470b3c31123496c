#pragma once

#include <optional>

#include <bulkhead/failure.hpp>

#include "actors/base/compat.hpp"

namespace bulkhead::internal {

/// Sends from any thread, with or without an actor's context.
void send_mail(const caf::strong_actor_ptr& receiver, caf::message content,
               caf::message_id id = caf::make_message_id(), caf::strong_actor_ptr sender = nullptr);

void send_exit(const caf::actor& receiver, caf::error reason);

inline bool is_normal(const caf::error& reason) {
  return !reason || reason == caf::exit_reason::normal;
}

/// Whether it has quit, and will only drop what it is sent.
bool is_dying(const caf::actor& actor);

/// The exit reason that carries this verdict. Its output is left out.
caf::error reason_of(const failure& verdict);
/// The way back; nothing if the reason is not one of those.
std::optional<failure> verdict_in(const caf::error& reason);

/// The verdict in `reason`, or else one that quotes it after `what_happened`.
failure explain_exit(const caf::error& reason, failure_kind kind, const std::string& what_happened);

}  // namespace bulkhead::internal

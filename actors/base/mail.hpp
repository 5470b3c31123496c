#pragma once

#include <optional>

#include <bulkhead/failure.hpp>

#include "actors/base/compat.hpp"

namespace bulkhead::internal {

/// Sends from any thread, with or without an actor's context.
void send_mail(const caf::strong_actor_ptr& receiver, caf::message content,
               caf::message_id id = caf::make_message_id(), caf::strong_actor_ptr sender = nullptr);

void send_exit(const caf::actor& receiver, caf::error reason);

/// The reason, if the mail is an exit.
std::optional<caf::error> exit_in(caf::mailbox_element& mail);

inline bool is_normal(const caf::error& reason) {
  return !reason || reason == caf::exit_reason::normal;
}

/// Whether it has quit, and will only drop what it is sent.
bool is_dying(const caf::actor& actor);

/// The exit reason that carries this verdict. Its output is left out.
caf::error reason_of(const failure& verdict);
/// The same for a worker that was killed for a caller's own reasons: its time limit, its stop or
/// its end. A supervisor does not hold that against the child.
caf::error reason_of_callers_kill(const failure& verdict, caf::actor_id workers_actor);
/// False for an actor that has only inherited the reason through a link.
bool is_callers_kill(const caf::error& reason, caf::actor_id ended);
/// The way back; nothing if the reason is not one of those.
std::optional<failure> verdict_in(const caf::error& reason);

/// The verdict in `reason`, or else one that quotes it after `what_happened`.
failure explain_exit(const caf::error& reason, failure_kind kind, const std::string& what_happened);

}  // namespace bulkhead::internal

#pragma once

#include <memory>

#include "actors/base/compat.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// Whether it is CAF's proxy for an actor of another system.
inline bool is_remote(const caf::actor& actor) {
  return actor->node() != actor->home_system().node();
}

/// Has a remote actor serve the ticket. The call is on its way when this returns, so it keeps its
/// place among the caller's other messages.
void send_remote_call(const caf::actor& worker, const std::shared_ptr<call_claim>& claim);

}  // namespace bulkhead::internal

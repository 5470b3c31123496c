#pragma once

#include <memory>

#include "actors/embed/network_frames.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// Turns a call from another actor system, which `mail` has brought to `self`, into one like any
/// other. Its ticket has yet to `find_method`. The caller counts as dead after `patience` of
/// silence. Null if the frames are no call; the sender has been told why.
std::shared_ptr<call_claim> accept_remote_call(caf::abstract_actor& self,
                                               caf::mailbox_element& mail,
                                               const packed_frames& frames, duration patience);

}  // namespace bulkhead::internal

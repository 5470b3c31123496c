#pragma once

#include <memory>

#include "actors/base/compat.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// Turns the message that `self` is handling, `(std::string method, argument)`, into a call whose
/// result goes back as the response. Null if it is no such message; the sender has been told why.
std::shared_ptr<call_claim> claim_request(caf::abstract_actor& self, caf::mailbox_element& mail,
                                          const caf::message& content,
                                          const detail::entry& behaviour,
                                          const detail::message_limits& limits);

/// Answers a message, be it a `call` or a request, with a failure.
void refuse_mail(caf::mailbox_element& mail, const caf::strong_actor_ptr& as, const failure& why);

}  // namespace bulkhead::internal

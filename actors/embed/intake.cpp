#include "actors/embed/intake.hpp"

#include "actors/embed/incoming_call.hpp"
#include "actors/embed/plain_request.hpp"

namespace bulkhead::internal {

std::shared_ptr<call_claim> intake::accept(caf::abstract_actor& self, caf::mailbox_element& mail,
                                           const caf::message& content) const {
  std::shared_ptr<call_claim> call;
  if (content.match_elements<call_envelope>()) {
    call = content.get_as<call_envelope>(0).claim;
  } else if (const auto note = packed_frames::in(content)) {
    call = accept_remote_call(self, mail, *note, patience);
  } else {
    call = claim_request(self, mail, content, *behaviour, limits);
  }
  if (!call || call->ticket().method) return call;

  // Another program has named the method.
  auto found = find_method(call->ticket().wanted, *behaviour);
  if (!found) {
    call->ticket().finish(std::move(found.error()));
    return nullptr;
  }
  call->ticket().method = std::move(*found);
  return call;
}

}  // namespace bulkhead::internal

#pragma once

#include "actors/embed/network_frames.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// Turns the CAF mail that `self` receives for a worker into pending calls. Each function returns
/// null if the mail is no valid call, after it has told the sender why.
struct intake {
  std::shared_ptr<const detail::entry> behaviour;
  detail::message_limits limits;
  /// A caller in another process counts as dead after this much silence.
  duration silence_limit;

  /// Any mail: a `bulkhead::call` from this process or another, or a plain request.
  std::shared_ptr<pending_call> accept(caf::abstract_actor& self, caf::mailbox_element& mail,
                                       const caf::message& content) const;
  /// A call from another process. It needs no `behaviour`, and leaves the call's `method` null.
  std::shared_ptr<pending_call> accept_remote_call(caf::abstract_actor& self,
                                                   caf::mailbox_element& mail,
                                                   const packed_frames& frames) const;
  /// The message `(std::string method, argument...)`. The result goes back as its response.
  std::shared_ptr<pending_call> accept_request(caf::abstract_actor& self,
                                               caf::mailbox_element& mail,
                                               const caf::message& content) const;
};

/// Null unless the message is a `bulkhead::call` from this process.
std::shared_ptr<pending_call> call_in(const auto& content) {
  if (!content.template match_elements<call_envelope>()) return nullptr;
  return content.template get_as<call_envelope>(0).call;
}

/// Why the method's values cannot travel in a plain request and its response, if they cannot.
std::optional<failure> check_plain(const detail::method_entry& method);
/// For a call that goes the other way, to a CAF actor. Throws `codec_error`.
caf::message as_plain_request(const detail::method_entry& method, std::string& argument,
                              const detail::message_limits& limits);
result<std::string> from_plain_response(const detail::method_entry& method,
                                        const caf::message& response,
                                        const detail::message_limits& limits);

/// Answers a `call` or a request with a failure.
void refuse_mail(caf::mailbox_element& mail, const caf::strong_actor_ptr& as, const failure& why);

}  // namespace bulkhead::internal

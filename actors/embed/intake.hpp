#pragma once

#include "actors/base/compat.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// Turns the mail for a worker into calls: those of `bulkhead::call`, from this process or another,
/// and plain requests.
struct intake {
  std::shared_ptr<const detail::entry> behaviour;
  detail::message_limits limits;
  /// A caller in another process counts as dead after this much silence.
  duration patience;

  /// Null if the mail is no call that the behaviour has a method for; its sender has been told.
  std::shared_ptr<call_claim> accept(caf::abstract_actor& self, caf::mailbox_element& mail,
                                     const caf::message& content) const;
};

}  // namespace bulkhead::internal

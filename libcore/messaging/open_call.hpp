#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "libcore/wire/routing.hpp"

namespace bulkhead::internal {

struct outbound_link;

/// One request of an endpoint, until it is answered. The endpoint's mutex guards the fields that
/// change. Nothing changes once `is_over` is set.
struct open_call {
  // Set by the caller.
  internal::purpose purpose = purpose::call;
  actor_address target{};
  /// Null unless it is for a method. For a `watch`, it is the own method that gets each `down`.
  const detail::method_entry* method = nullptr;
  /// When the caller gives up. After that, when it stops waiting to hear whether the call began.
  time_point due = never;
  /// Called without the mutex, after frames have arrived or the call has ended.
  std::function<void()> on_news{};

  call_id id = no_call;
  /// Null if it went through the router.
  std::shared_ptr<outbound_link> link{};
  std::uint64_t index = 0;
  /// The body that its header has announced. The caller keeps it until the call is over.
  std::string_view unsent_body{};
  internal::stamp accepted_at = 0;
  bool is_accepted = false;
  /// Somebody sleeps until it is answered, so its link has to ring.
  bool is_watched = false;
  bool is_over = false;
  /// Why the caller has given up, while the router has not yet said whether the call began.
  std::unique_ptr<failure> given_up{};

  /// Rows and events.
  std::vector<frame> frames{};
  result<std::string> answer{};
};

using call_ptr = std::shared_ptr<open_call>;

}  // namespace bulkhead::internal

#pragma once

#include <stop_token>

#include <bulkhead/detail/messaging.hpp>

#include "libcore/messaging/sender.hpp"

namespace bulkhead::internal {

/// One message on its way out: checked, encoded, and with what it inherits from the call that the
/// sending thread serves.
struct message_dispatch {
  message_dispatch(const detail::outgoing_message& message, purpose what);

  /// A call with this message's target and time limit, which has not begun.
  call_ptr new_call() const;
  /// For a sender that blocks. A large body is kept back until the mailbox has room for it.
  void wait_for_room();

  /// Set if it cannot be sent. Nothing else may be used then.
  std::optional<failure> problem;
  sender from;
  const detail::method_entry* method;
  message_header header;
  detail::payload body;
  time_point due = never;
};

/// Withdraws a call when a stop is requested. Destroy it under no lock.
class stop_watch {
 public:
  stop_watch(const std::stop_token& stop, std::shared_ptr<endpoint> through, call_ptr call);

 private:
  std::optional<std::stop_callback<std::function<void()>>> on_stop_;
};

/// Passes a call's rows and events to the caller's sinks.
class frame_sinks {
 public:
  /// Both must outlive this object.
  frame_sinks(const call_options& options, const detail::row_sink& rows);

  /// Says why the call has to be given up, if it has. Passes on what the sinks throw.
  std::optional<failure> consume(std::vector<frame>& frames, endpoint& through,
                                 const open_call& call, time_point due);

  /// If it is set, it is asked before each frame.
  std::function<bool()> is_wanted;

 private:
  std::optional<failure> consume(frame& one, const detail::message_limits& limits);

  const call_options& options_;
  const detail::row_sink& rows_;
  time_point began_;
};

/// Makes a request to the router, and waits for its answer. `method` is as in `endpoint::await`.
result<std::string> ask_router(endpoint& through, purpose what, const actor_address& target,
                               std::string_view body = {}, std::string_view method = {},
                               const std::stop_token& stop = {});

/// Why this method cannot be sent to this actor, if it cannot.
std::optional<failure> check_method(const detail::method_entry* method, const actor_address& actor);

}  // namespace bulkhead::internal

#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <vector>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/run_io.hpp>

#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

/// Identifies a caller or a reader of a mailbox. 0 is nobody.
using party_id = std::uint64_t;

/// The failure for a call that was still waiting when its actor ended with `verdict`. It has the
/// verdict's kind, and the verdict as its cause.
failure never_ran(const failure& verdict);

/// One call, from the moment that it is made until its reply is read. The caller and the *server*,
/// which runs the call on a worker, share it across threads. It is answered exactly once.
class pending_call {
 public:
  /// May be called more than once. The payload may borrow from the encoder.
  using encoder = std::function<result<detail::payload>(const detail::message_limits&)>;

  /// What has arrived since the caller last looked.
  struct delivery {
    /// Rows and events.
    std::vector<frame> frames;
    /// Comes after all the frames.
    std::optional<result<std::string>> reply;
    detail::message_limits limits;
    /// The reply is from `answer_on_drop`, not from a server.
    bool dropped = false;
    /// While this is held, the reply counts as unread.
    std::shared_ptr<void> unread_mark{};
  };

  // Set by the caller before it shares the call.
  std::shared_ptr<const detail::method_entry> method;
  /// In place of `method`, if the caller is another program: a behaviour with that one method.
  target wanted;
  party_id caller = 0;
  /// The caller may read no other reply until it has this one.
  bool may_block_caller = false;
  call_header header;
  std::stop_source stop;
  /// Called when there is something new to `take`, except after `withdraw`.
  std::function<void(pending_call&)> on_delivery;
  void set_argument(encoder given) { argument_ = std::move(given); }
  /// Sets `header`. The time that the call may wait counts from now.
  void start_waiting(call_header given);

  // For its mailbox.
  /// 0 if the call is over, or its argument cannot be encoded.
  std::size_t argument_size(const detail::message_limits& limits) const;
  /// `room` is dropped when the call begins or ends.
  void hold_while_waiting(std::shared_ptr<void> room);

  // For the server.
  /// False if the caller has withdrawn the call. A second `begin` replaces the waker and the
  /// limits.
  bool begin(waker wake_server, const detail::message_limits& limits);
  /// Valid from a successful `begin` until `finish` or `wait_again`.
  const encoder& argument() const { return argument_; }
  /// Undoes `begin`, for a call that never reached its worker.
  void wait_again();
  /// A row or an event.
  void add(frame_kind kind, std::string body);
  /// The caller is behind, and will wake the server when it has caught up.
  bool is_full() const;
  /// Does nothing if the call has been answered or withdrawn.
  void finish(result<std::string> reply, std::shared_ptr<void> unread_mark = nullptr,
              bool dropped = false);

  // For the caller.
  /// Fails the call if it has not begun.
  void withdraw(failure reason);
  /// The same, if it has been stopped or has waited as long as it may.
  void withdraw_if_due();
  /// When `withdraw_if_due` should next be called.
  time_point next_timeout() const;
  /// Nobody will read the reply. If the call has begun, that ends the worker.
  void abandon();
  bool is_finished() const;
  delivery take();

 private:
  enum class state : std::uint8_t { waiting, running, finished };
  static constexpr std::size_t most_unread = std::size_t{256} << 10U;

  /// Returns the argument. Its destructor is the user's code, so it must run after the unlock.
  encoder set_reply(result<std::string> reply) REQUIRES(mutex_);

  time_point waits_until_ = never;
  /// Freed as soon as the call is finished, even if the call is still in a mailbox. The server
  /// reads it without the lock, because only the server can finish a running call.
  encoder argument_;
  mutable mutex mutex_;
  state state_ GUARDED_BY(mutex_) = state::waiting;
  std::shared_ptr<void> room_ GUARDED_BY(mutex_);
  waker wake_server_ GUARDED_BY(mutex_);
  delivery unread_ GUARDED_BY(mutex_);
  std::size_t unread_bytes_ GUARDED_BY(mutex_) = 0;
};

/// A second pointer to `call`, for the side that owes the answer. If all copies of that pointer are
/// destroyed first, as when a message is dropped unread, the call fails with `cancelled`.
std::shared_ptr<pending_call> answer_on_drop(const std::shared_ptr<pending_call>& call);

}  // namespace bulkhead::internal

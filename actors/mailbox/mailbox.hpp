#pragma once

#include <map>

#include "actors/mailbox/message_queue.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// The calls that wait for a worker, in order. A supervised child's mailbox outlives each of the
/// child's workers, so the successor serves what a dead worker never began. The *reader* is whoever
/// feeds the current worker. Thread-safe; it calls no waker and answers no call under its lock.
class mailbox : public std::enable_shared_from_this<mailbox> {
 public:
  using call_ptr = std::shared_ptr<pending_call>;

  /// A caller with more unread replies than this is *behind*, and its calls are passed over.
  static constexpr std::size_t most_unread_bytes = std::size_t{16} << 20U;

  /// It has no bound unless `bounds` sets one. `limits` are for measuring arguments.
  explicit mailbox(const mailbox_limits& bounds = {}, const detail::message_limits& limits = {});

  // For callers.
  /// Adds a call, or answers it if the mailbox is full or refuses calls. Does not wake the reader.
  void put(call_ptr call);
  /// Wakes the reader if it is waiting for a call.
  void wake_reader();

  // For the reader.
  void set_waker(waker wake);
  /// Begins the next call. Null if none can begin now, or if the mailbox is not open to `reader`.
  call_ptr begin_next(party_id reader, const detail::message_limits& limits);
  /// Answers a call that has begun. The reply counts as unread until the caller has taken it.
  void answer(pending_call& call, result<std::string> reply);
  /// Undoes `begin_next`, for a call that never reached the worker. The call is first again.
  void put_back(call_ptr call);
  bool is_empty() const;

  // For whoever starts and stops the workers.
  /// Does not wake the reader.
  void open_to(party_id reader);
  /// Keeps calls until the mailbox is opened again.
  void hold();
  /// The same, but only if the mailbox is open to `reader`.
  void hold_back_from(party_id reader);
  /// Answers waiting and later calls with `never_ran(why)`, until `open_to` or `hold`.
  void refuse(const failure& why) { refuse_as(mailbox_state::refusing, why); }
  /// Refuses for ever.
  void close(const failure& why) { refuse_as(mailbox_state::closed, why); }

 private:
  void insert(call_ptr call, bool at_front);
  void refuse_as(mailbox_state next, const failure& why);
  void count_as_read(party_id caller, std::size_t bytes);
  bool is_behind(party_id caller) const REQUIRES(mutex_);
  std::deque<call_ptr>::iterator next_to_begin() REQUIRES(mutex_);

  const std::optional<mailbox_room> bounds_;
  const detail::message_limits limits_;
  /// What the waiting calls take. Each gives its share back when it begins or is withdrawn.
  const std::shared_ptr<guarded<mailbox_room>> taken_ = std::make_shared<guarded<mailbox_room>>();
  mutable mutex mutex_;
  message_queue<call_ptr> queue_ GUARDED_BY(mutex_);
  party_id reader_ GUARDED_BY(mutex_) = 0;
  waker wake_ GUARDED_BY(mutex_);
  bool reader_waits_ GUARDED_BY(mutex_) = false;
  std::map<party_id, std::size_t> unread_bytes_ GUARDED_BY(mutex_);
  /// This many calls at the front are known to be from callers that are behind.
  std::size_t passed_over_ GUARDED_BY(mutex_) = 0;
};

}  // namespace bulkhead::internal

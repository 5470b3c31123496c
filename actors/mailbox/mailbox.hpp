#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>

#include "actors/base/actor.hpp"
#include "actors/mailbox/message_queue.hpp"
#include "actors/mailbox/pending_call.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// The calls that wait for a worker, in order. A supervised child's mailbox outlives each of the
/// child's workers, so the successor serves what a dead worker never began. Thread-safe.
class mailbox : public std::enable_shared_from_this<mailbox> {
 public:
  /// A caller with more unread replies than this gets no further call started.
  static constexpr std::size_t most_unread_bytes = std::size_t{16} << 20U;

  /// Adds a call, or answers it if the mailbox refuses calls. Does not wake the reader.
  void put(std::shared_ptr<call_claim> call);
  /// Returns a call that was taken but never ran to the head of the line.
  void put_back(std::shared_ptr<call_claim> call);
  /// Wakes the reader if its last `take` found nothing.
  void wake_reader();
  bool is_empty() const;

  /// Sets how the next reader is woken.
  void set_waker(waker wake);
  /// Null if no call can start now, or if the mailbox is not open to `reader`.
  std::shared_ptr<call_claim> take(actor_id reader);
  /// Counts a reply as unread until the returned object is dropped.
  std::shared_ptr<void> count_unread(actor_id caller, std::size_t bytes);

  void open_to(actor_id reader);
  /// Keeps calls until the mailbox is opened again.
  void hold();
  /// The same, but only if the mailbox is open to `reader`.
  void hold_back_from(actor_id reader);
  /// Answers waiting and later calls with `why`, until `open_to` or `hold`.
  void refuse(const failure& why);
  /// Refuses for good.
  void close(const failure& why);

 private:
  enum class phase : std::uint8_t { holding, open, refusing, closed };
  using calls = std::deque<std::shared_ptr<call_claim>>;

  void refuse_as(phase next, const failure& why);
  void count_read(actor_id caller, std::size_t bytes);
  // These need the lock.
  bool is_refusing() const { return phase_ == phase::refusing || phase_ == phase::closed; }
  bool is_behind(actor_id caller) const;
  calls::iterator next_to_start();

  mutable mutex mutex_;
  phase phase_ = phase::holding;
  actor_id reader_ = 0;
  waker wake_;
  bool reader_waits_ = false;
  failure refusal_{};
  calls waiting_;
  sweeper sweeper_;
  std::map<actor_id, std::size_t> unread_bytes_;
  /// So many calls at the head of the line are known to be of callers that are behind.
  std::size_t passed_over_ = 0;
};

}  // namespace bulkhead::internal

#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "libcore/base/mutex.hpp"
#include "libcore/slots/slot_table.hpp"

namespace bulkhead::internal {

/// What a worker needs before it may start.
struct slot_request {
  /// Its cap; 0 if it has none.
  std::size_t memory = 0;
  /// The lowest number that will do, for a slot that is taken at once.
  std::size_t lowest = 0;
  /// Who asks. Idle workers of the same party are not made to give way.
  const void* party = nullptr;
  /// Wait only for a slot that is free, offered or about to come free.
  bool only_briefly = false;
  /// Under a budget: take what is free even if others wait for more, since this work cannot wait.
  bool may_overtake = false;
  /// Its worker may keep the slot for as long as the application likes.
  bool is_for_lease = false;
  /// The holder of another slot waits for this work, so it is served before the rest.
  bool is_awaited = false;
};

/// All that has been set aside for one live worker.
struct slot_grant {
  std::size_t number;
  std::size_t memory;
};

/// The whole grant goes back to its pool when the last copy is dropped.
using slot = std::shared_ptr<slot_grant>;

/// How long work that would not queue still waits for a worker that is on its way out.
inline constexpr std::chrono::seconds time_to_leave{5};

/// The semaphore that bounds a runtime's workers and their caps. Slots are numbered, so that a
/// caller can leave the low ones to those who could not run at all without them. Thread-safe.
class slot_pool : public std::enable_shared_from_this<slot_pool> {
 public:
  /// Keeps a place in the queue while it lives.
  using queue_place = std::shared_ptr<const std::uint64_t>;

  struct counts {
    std::size_t capacity;
    std::size_t held;
    std::size_t peak;
    std::size_t waiting;
    std::size_t memory_held;
    std::size_t peak_memory_held;
  };

  /// With a slot table, a slot must also be free in every other process that shares it.
  slot_pool(std::size_t capacity, std::optional<std::size_t> budget,
            std::shared_ptr<const slot_table> shared = nullptr)
      : capacity_{capacity}, budget_{budget}, table_{std::move(shared)} {}

  /// The lowest free slot that will do, or null. Never waits.
  slot try_take(const slot_request& wanted = {});

  /// For a slot that has no worker at the moment. False if the budget has no room, or others wait.
  bool try_resize(const slot& held, const slot_request& wanted);

  /// Calls `granted` once with a slot, first come first served, perhaps before returning.
  /// Idle holders are asked to give way for it. Null if `only_briefly` and no slot is in sight.
  queue_place wait(const slot_request& wanted, std::function<void(slot)> granted);
  /// Whether it has had its slot, or one is about to come free for it.
  bool is_promised(const queue_place& place) const;

  /// The slot's holder is idle. The pool may call in the offer by calling `give_way`, and the
  /// holder must then let go of the slot.
  void offer(const slot& held, const void* party, std::function<void()> give_way);
  /// Takes back the offer. False if it has been called in.
  bool reclaim(const slot& held);
  /// Takes back the offer even if it has been called in, for a holder who heard of that too late.
  /// Other offers are called in instead.
  void keep(const slot& held);
  /// Its holder is about to let go of it.
  void note_leaving(const slot& held);

  /// Whether a cap of this size would fit if all workers but the leased ones ended.
  bool fits_beside_leases(std::size_t memory) const;
  /// Whether the budget, as it is taken now, has no room for it.
  bool lacks_memory_for(std::size_t memory) const;
  counts count() const;

 private:
  struct waiter {
    std::function<void(slot)> granted;
    slot_request wanted;
  };
  struct offered {
    std::size_t number;
    const void* party;
    std::function<void()> give_way;
  };

  /// Slots and bytes.
  struct room {
    std::size_t slots = 0;
    std::size_t memory = 0;

    void add(std::size_t bytes) { *this = {slots + 1, memory + bytes}; }
  };

  /// Callbacks, which must not run under the lock. Declare this ahead of the lock: it runs them
  /// when it is destroyed, after the lock has been released.
  struct due_calls {
    ~due_calls() noexcept(false);

    std::vector<std::pair<std::function<void(slot)>, slot>> grants;
    std::vector<std::function<void()>> give_ways;
  };

  /// What is free or about to be.
  room in_sight() const REQUIRES(mutex_);
  bool covers(room there, room needed) const;
  /// Grants what can be granted, and asks idle holders to give way for the rest.
  void serve_waiters(due_calls& due, std::optional<std::size_t> freed = {}) REQUIRES(mutex_);
  void call_in_offers(due_calls& due) REQUIRES(mutex_);
  void drop_offer(std::size_t number) REQUIRES(mutex_);
  bool has_memory_for(std::size_t memory) const REQUIRES(mutex_);
  slot take_free(const slot_request& wanted) REQUIRES(mutex_);
  slot grant(std::size_t number, const slot_request& wanted) REQUIRES(mutex_);
  void give_back(std::size_t number);
  void leave_queue(std::uint64_t place);

  const std::size_t capacity_;
  const std::optional<std::size_t> budget_;
  const std::shared_ptr<const slot_table> table_;
  mutable mutex mutex_;
  std::map<std::size_t, slot_request> held_ GUARDED_BY(mutex_);
  std::size_t peak_ GUARDED_BY(mutex_) = 0;
  std::size_t memory_held_ GUARDED_BY(mutex_) = 0;
  std::size_t peak_memory_held_ GUARDED_BY(mutex_) = 0;
  /// Oldest first.
  std::vector<offered> offers_ GUARDED_BY(mutex_);
  /// The slots whose holders are about to let go.
  std::set<std::size_t> leaving_ GUARDED_BY(mutex_);
  /// The awaited ones have their numbers from the lower half.
  std::map<std::uint64_t, waiter> waiters_ GUARDED_BY(mutex_);
  std::uint64_t next_place_ GUARDED_BY(mutex_) = 0;
};

}  // namespace bulkhead::internal

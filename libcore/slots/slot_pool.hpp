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
  using ticket = std::shared_ptr<const std::uint64_t>;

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
  /// Offered slots are called in for it. Null if a brief wait would be in vain.
  ticket wait(const slot_request& wanted, std::function<void(slot)> granted);
  /// Whether it has had its slot, or one is about to come free for it.
  bool is_promised(const ticket& place) const;

  /// Its holder is idle, and will let go of it if `give_way` is called.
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

  /// What is free or about to be.
  room in_sight() const;
  bool covers(room there, room needed) const;
  /// Grants what can be granted, and calls in offers for the rest. Releases the lock.
  void serve_waiters(scoped_lock& lock, std::optional<std::size_t> freed = {});
  std::vector<std::function<void()>> call_in_offers();
  void drop_offer(std::size_t number);
  bool has_memory_for(std::size_t memory) const;
  slot take_locked(const slot_request& wanted);
  slot grant(std::size_t number, const slot_request& wanted);
  void give_back(std::size_t number);

  const std::size_t capacity_;
  const std::optional<std::size_t> budget_;
  const std::shared_ptr<const slot_table> table_;
  mutable mutex mutex_;
  std::map<std::size_t, slot_request> held_;
  std::size_t peak_ = 0;
  std::size_t memory_held_ = 0;
  std::size_t peak_memory_held_ = 0;
  /// Oldest first.
  std::vector<offered> offers_;
  std::set<std::size_t> leaving_;
  std::map<std::uint64_t, waiter> waiters_;
  std::uint64_t next_ticket_ = 0;
};

}  // namespace bulkhead::internal

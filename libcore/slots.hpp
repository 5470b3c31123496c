#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>

#include "libcore/os/ledger.hpp"

namespace bulkhead::internal {

/// The right to one live worker. It goes back to its pool when the last copy is dropped.
using slot = std::shared_ptr<const std::size_t>;

/// The semaphore that bounds a runtime's workers. Slots are numbered, so that a caller can leave
/// the low ones to those who could not run at all without them. Thread-safe.
class slot_pool : public std::enable_shared_from_this<slot_pool> {
 public:
  /// Keeps a place in the queue while it lives.
  using ticket = std::shared_ptr<void>;

  struct counts {
    std::size_t capacity;
    std::size_t held;
    std::size_t peak;
    std::size_t waiting;
  };

  /// With a ledger, a slot must also be free in every other process that shares it.
  explicit slot_pool(std::size_t capacity, std::shared_ptr<const ledger> shared = nullptr)
      : capacity_{capacity}, ledger_{std::move(shared)} {}

  /// The lowest free slot from `first` on, or null. Never waits.
  slot try_take(std::size_t first = 0);

  /// Calls `granted` once with a slot, first come first served, perhaps before returning.
  ticket wait(std::function<void(slot)> granted);

  counts count() const;

 private:
  slot take_locked(std::size_t first);
  slot own(std::size_t number);
  void give_back(std::size_t number);

  const std::size_t capacity_;
  const std::shared_ptr<const ledger> ledger_;
  mutable std::mutex mutex_;
  std::set<std::size_t> held_;
  std::size_t peak_ = 0;
  std::map<std::uint64_t, std::function<void(slot)>> waiters_;
  std::uint64_t next_ticket_ = 0;
};

}  // namespace bulkhead::internal

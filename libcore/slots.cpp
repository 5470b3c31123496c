#include "libcore/slots.hpp"

#include <algorithm>

namespace bulkhead::internal {

slot slot_pool::try_take(std::size_t first) {
  const std::scoped_lock lock{mutex_};
  return take_locked(first);
}

slot_pool::ticket slot_pool::wait(std::function<void(slot)> granted) {
  std::unique_lock lock{mutex_};
  if (auto free = take_locked(0)) {
    lock.unlock();
    granted(std::move(free));
    return std::make_shared<char>();
  }
  const auto number = next_ticket_++;
  waiters_.emplace(number, std::move(granted));
  return {this, [pool = shared_from_this(), number](void*) {
            const std::scoped_lock leaving{pool->mutex_};
            pool->waiters_.erase(number);
          }};
}

slot_pool::counts slot_pool::count() const {
  const std::scoped_lock lock{mutex_};
  return {capacity_, held_.size(), peak_, waiters_.size()};
}

slot slot_pool::take_locked(std::size_t first) {
  auto next_held = held_.lower_bound(first);
  for (auto number = first; number < capacity_; ++number) {
    if (next_held != held_.end() && *next_held == number) {
      ++next_held;
    } else if (!ledger_ || ledger_->try_claim(number)) {
      held_.insert(number);
      peak_ = std::max(peak_, held_.size());
      return own(number);
    }
  }
  return nullptr;
}

slot slot_pool::own(std::size_t number) {
  return {new std::size_t{number}, [pool = shared_from_this()](const std::size_t* held) {
            pool->give_back(*held);
            delete held;
          }};
}

void slot_pool::give_back(std::size_t number) {
  std::unique_lock lock{mutex_};
  if (waiters_.empty()) {
    held_.erase(number);
    if (ledger_) ledger_->release(number);
    return;
  }
  // Handed over directly, so that no newcomer overtakes the queue.
  const auto first = waiters_.extract(waiters_.begin());
  lock.unlock();
  first.mapped()(own(number));
}

}  // namespace bulkhead::internal

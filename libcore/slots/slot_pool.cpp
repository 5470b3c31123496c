#include "libcore/slots/slot_pool.hpp"

#include <algorithm>
#include <utility>

namespace bulkhead::internal {

slot slot_pool::try_take(const slot_request& wanted) {
  const std::scoped_lock lock{mutex_};
  return take_locked(wanted);
}

slot_pool::ticket slot_pool::wait(const slot_request& wanted, std::function<void(slot)> granted) {
  std::unique_lock lock{mutex_};
  const auto number = next_ticket_++;
  if (auto free = take_locked(wanted)) {
    lock.unlock();
    granted(std::move(free));
    return std::make_shared<const std::uint64_t>(number);
  }
  if (wanted.only_briefly && waiters_.size() >= leaving_.size() + offers_.size()) return nullptr;
  waiters_.emplace(number, waiter{std::move(granted), wanted});
  call_in_offers(lock);
  return {new std::uint64_t{number}, [pool = shared_from_this()](const std::uint64_t* place) {
            const std::scoped_lock leaving{pool->mutex_};
            pool->waiters_.erase(*place);
            delete place;
          }};
}

bool slot_pool::is_promised(const ticket& place) const {
  const std::scoped_lock lock{mutex_};
  const auto found = waiters_.find(*place);
  return found == waiters_.end() ||
         std::cmp_less(std::distance(waiters_.begin(), found), leaving_.size());
}

void slot_pool::offer(const slot& held, const void* party, std::function<void()> give_way) {
  std::unique_lock lock{mutex_};
  if (leaving_.contains(held->number)) return;
  offers_.push_back({held->number, party, std::move(give_way)});
  call_in_offers(lock);
}

bool slot_pool::reclaim(const slot& held) {
  const std::scoped_lock lock{mutex_};
  drop_offer(held->number);
  return !leaving_.contains(held->number);
}

void slot_pool::note_leaving(const slot& held) {
  const std::scoped_lock lock{mutex_};
  drop_offer(held->number);
  leaving_.insert(held->number);
}

void slot_pool::drop_offer(std::size_t number) {
  std::erase_if(offers_, [&](const offered& one) { return one.number == number; });
}

void slot_pool::call_in_offers(std::unique_lock<std::mutex>& lock) {
  std::vector<std::function<void()>> called;
  std::size_t position = 0;
  for (auto next = waiters_.begin(); next != waiters_.end() && !offers_.empty(); ++next) {
    if (position++ < leaving_.size()) continue;
    const auto found = std::ranges::find_if(
        offers_, [&](const offered& one) { return one.party != next->second.wanted.party; });
    if (found == offers_.end()) continue;
    leaving_.insert(found->number);
    called.push_back(std::move(found->give_way));
    offers_.erase(found);
  }
  lock.unlock();
  for (const auto& give_way : called) give_way();
}

slot_pool::counts slot_pool::count() const {
  const std::scoped_lock lock{mutex_};
  return {capacity_, held_.size(), peak_, waiters_.size()};
}

slot slot_pool::take_locked(const slot_request& wanted) {
  auto next_held = held_.lower_bound(wanted.lowest);
  for (auto number = wanted.lowest; number < capacity_; ++number) {
    if (next_held != held_.end() && *next_held == number) {
      ++next_held;
    } else if (!table_ || table_->try_claim(number)) {
      held_.insert(number);
      peak_ = std::max(peak_, held_.size());
      return own(number);
    }
  }
  return nullptr;
}

slot slot_pool::own(std::size_t number) {
  return {new slot_grant{number}, [pool = shared_from_this()](const slot_grant* held) {
            pool->give_back(held->number);
            delete held;
          }};
}

void slot_pool::give_back(std::size_t number) {
  std::unique_lock lock{mutex_};
  drop_offer(number);
  leaving_.erase(number);
  if (waiters_.empty()) {
    held_.erase(number);
    if (table_) table_->release(number);
    return;
  }
  // Handed over directly, so that no newcomer overtakes the queue.
  const auto first = waiters_.extract(waiters_.begin());
  lock.unlock();
  first.mapped().granted(own(number));
}

}  // namespace bulkhead::internal

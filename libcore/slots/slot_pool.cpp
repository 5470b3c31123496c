#include "libcore/slots/slot_pool.hpp"

#include <algorithm>
#include <utility>

namespace bulkhead::internal {

slot slot_pool::try_take(const slot_request& wanted) {
  const scoped_lock lock{mutex_};
  // Otherwise small caps would starve a large one.
  if (budget_ && !waiters_.empty() && !wanted.may_overtake) return nullptr;
  return take_free(wanted);
}

bool slot_pool::try_resize(const slot& held, const slot_request& wanted) {
  const auto memory = wanted.memory;
  due_calls due;
  const scoped_lock lock{mutex_};
  if (memory > held->memory && budget_ &&
      ((!waiters_.empty() && !wanted.may_overtake) || !has_memory_for(memory - held->memory))) {
    return false;
  }
  memory_held_ += memory - held->memory;
  peak_memory_held_ = std::max(peak_memory_held_, memory_held_);
  held->memory = held_.at(held->number).memory = memory;
  serve_waiters(due);
  return true;
}

slot_pool::queue_place slot_pool::wait(const slot_request& wanted,
                                       std::function<void(slot)> granted) {
  due_calls due;
  const scoped_lock lock{mutex_};
  const auto number = next_place_++ | (wanted.is_awaited ? 0 : std::uint64_t{1} << 63U);
  if (auto free = !budget_ || waiters_.empty() ? take_free(wanted) : nullptr) {
    due.grants.emplace_back(std::move(granted), std::move(free));
    return std::make_shared<const std::uint64_t>(number);
  }
  if (wanted.only_briefly) {
    auto there = in_sight();
    for (const auto& one : offers_) there.add(held_.at(one.number).memory);
    room needed{1, wanted.memory};
    for (const auto& [place, one] : waiters_) needed.add(one.wanted.memory);
    if (!covers(there, needed)) return nullptr;
  }
  waiters_.emplace(number, waiter{std::move(granted), wanted});
  serve_waiters(due);
  return {new std::uint64_t{number}, [pool = shared_from_this()](const std::uint64_t* place) {
            pool->leave_queue(*place);
            delete place;
          }};
}

void slot_pool::leave_queue(std::uint64_t place) {
  decltype(waiters_)::node_type destroyed_after_the_unlock;
  due_calls due;
  const scoped_lock lock{mutex_};
  destroyed_after_the_unlock = waiters_.extract(place);
  if (destroyed_after_the_unlock) serve_waiters(due);
}

bool slot_pool::is_promised(const queue_place& place) const {
  const scoped_lock lock{mutex_};
  if (!waiters_.contains(*place)) return true;
  room needed;
  for (const auto& [number, one] : waiters_) {
    if (number <= *place) needed.add(one.wanted.memory);
  }
  return covers(in_sight(), needed);
}

void slot_pool::offer(const slot& held, const void* party, std::function<void()> give_way) {
  due_calls due;
  const scoped_lock lock{mutex_};
  if (leaving_.contains(held->number)) return;
  offers_.push_back({held->number, party, std::move(give_way)});
  serve_waiters(due);
}

bool slot_pool::reclaim(const slot& held) {
  const scoped_lock lock{mutex_};
  drop_offer(held->number);
  return !leaving_.contains(held->number);
}

void slot_pool::keep(const slot& held) {
  due_calls due;
  const scoped_lock lock{mutex_};
  drop_offer(held->number);
  if (leaving_.erase(held->number) > 0) serve_waiters(due);
}

void slot_pool::note_leaving(const slot& held) {
  const scoped_lock lock{mutex_};
  drop_offer(held->number);
  leaving_.insert(held->number);
}

bool slot_pool::fits_beside_leases(std::size_t memory) const {
  const scoped_lock lock{mutex_};
  room needed{1, memory};
  for (const auto& [number, holder] : held_) {
    const bool is_idle = std::ranges::find(offers_, number, &offered::number) != offers_.end();
    if (holder.is_for_lease && !is_idle && !leaving_.contains(number)) needed.add(holder.memory);
  }
  return covers({capacity_, budget_.value_or(0)}, needed);
}

bool slot_pool::lacks_memory_for(std::size_t memory) const {
  const scoped_lock lock{mutex_};
  return budget_ && (!has_memory_for(memory) || (held_.size() < capacity_ && !table_));
}

slot_pool::counts slot_pool::count() const {
  const scoped_lock lock{mutex_};
  return {capacity_, held_.size(), peak_, waiters_.size(), memory_held_, peak_memory_held_};
}

slot_pool::room slot_pool::in_sight() const {
  // Without a budget, a slot that looks free to a waiter must be held by another process.
  auto there = budget_ ? room{capacity_ - held_.size(), *budget_ - memory_held_} : room{};
  for (const auto number : leaving_) there.add(held_.at(number).memory);
  return there;
}

bool slot_pool::covers(room there, room needed) const {
  return needed.slots <= there.slots && (!budget_ || needed.memory <= there.memory);
}

void slot_pool::serve_waiters(due_calls& due, std::optional<std::size_t> freed) {
  while (!waiters_.empty()) {
    auto& first = waiters_.begin()->second;
    // A freed slot is handed over directly, so that no other process overtakes the queue.
    auto given = freed && has_memory_for(first.wanted.memory)
                     ? grant(*std::exchange(freed, std::nullopt), first.wanted)
                     : take_free(first.wanted);
    if (!given) break;
    due.grants.emplace_back(std::move(first.granted), std::move(given));
    waiters_.erase(waiters_.begin());
  }
  if (freed && table_) table_->release(*freed);
  call_in_offers(due);
}

slot_pool::due_calls::~due_calls() noexcept(false) {
  for (auto& [granted, given] : grants) granted(std::move(given));
  for (const auto& give_way : give_ways) give_way();
}

void slot_pool::call_in_offers(due_calls& due) {
  room needed;
  for (auto next = waiters_.begin(); next != waiters_.end() && !offers_.empty(); ++next) {
    const auto& wanted = next->second.wanted;
    for (needed.add(wanted.memory); !covers(in_sight(), needed);) {
      const auto found = std::ranges::find_if(
          offers_, [&](const offered& one) { return one.party != wanted.party; });
      if (found == offers_.end()) break;
      leaving_.insert(found->number);
      due.give_ways.push_back(std::move(found->give_way));
      offers_.erase(found);
    }
  }
}

void slot_pool::drop_offer(std::size_t number) {
  std::erase_if(offers_, [&](const offered& one) { return one.number == number; });
}

bool slot_pool::has_memory_for(std::size_t memory) const {
  return !budget_ || memory <= *budget_ - memory_held_;
}

slot slot_pool::take_free(const slot_request& wanted) {
  if (!has_memory_for(wanted.memory)) return nullptr;
  auto next_held = held_.lower_bound(wanted.lowest);
  for (auto number = wanted.lowest; number < capacity_; ++number) {
    if (next_held != held_.end() && next_held->first == number) {
      ++next_held;
    } else if (!table_ || table_->try_claim(number)) {
      return grant(number, wanted);
    }
  }
  return nullptr;
}

slot slot_pool::grant(std::size_t number, const slot_request& wanted) {
  held_.emplace(number, wanted);
  memory_held_ += wanted.memory;
  peak_ = std::max(peak_, held_.size());
  peak_memory_held_ = std::max(peak_memory_held_, memory_held_);
  return {new slot_grant{number, wanted.memory},
          [pool = shared_from_this()](const slot_grant* held) {
            pool->give_back(held->number);
            delete held;
          }};
}

void slot_pool::give_back(std::size_t number) {
  due_calls due;
  const scoped_lock lock{mutex_};
  drop_offer(number);
  leaving_.erase(number);
  memory_held_ -= held_.extract(number).mapped().memory;
  serve_waiters(due, number);
}

}  // namespace bulkhead::internal

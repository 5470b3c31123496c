#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "actors/futures/submission.hpp"

namespace bulkhead::internal {

/// The items that are not yet runs. There is one queue for each value of `on`, so that a full node
/// does not hold up work for another. The `take` functions return null if there is no such item.
class waiting_list {
 public:
  using item = std::unique_ptr<submission>;

  std::size_t size() const { return size_; }
  time_point next_expiry() const { return expiries_.empty() ? never : expiries_.begin()->first; }

  /// Returns whether it is the first of its queue, or the first to expire.
  bool add(item added) {
    const auto number = added->state()->number();
    const auto gives_up_at = added->gives_up_at();
    auto& queue = queues_[added->options().on];
    const bool is_first = queue.empty() || gives_up_at < next_expiry();
    if (gives_up_at != never) expiries_.emplace(gives_up_at, number);
    queue.emplace(number, std::move(added));
    ++size_;
    return is_first;
  }

  item take(std::uint64_t number) {
    const auto queue =
        std::ranges::find_if(queues_, [&](auto& one) { return one.second.contains(number); });
    if (queue == queues_.end()) return nullptr;
    auto taken = std::move(queue->second.extract(number).mapped());
    if (queue->second.empty()) queues_.erase(queue);
    expiries_.erase({taken->gives_up_at(), number});
    --size_;
    return taken;
  }

  /// The number of an item whose `queue_wait` is over, if there is one.
  std::optional<std::uint64_t> first_expired() const {
    return next_expiry() <= clock::now() ? std::optional{expiries_.begin()->second} : std::nullopt;
  }

  /// Offers the first item of each queue, oldest first, until one is accepted.
  item take_first(const auto& accepts) {
    std::map<std::uint64_t, const submission*> heads;
    for (const auto& [nodes, queue] : queues_) {
      heads.emplace(queue.begin()->first, queue.begin()->second.get());
    }
    for (const auto& [number, head] : heads) {
      if (accepts(*head)) return take(number);
    }
    return nullptr;
  }

 private:
  std::map<std::vector<std::string>, std::map<std::uint64_t, item>> queues_;
  std::set<std::pair<time_point, std::uint64_t>> expiries_;
  std::size_t size_ = 0;
};

}  // namespace bulkhead::internal

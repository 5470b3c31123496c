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

/// The items that are not yet runs. Those that ask for the same nodes form a line, so that a full
/// node does not hold up work for another. Whatever is taken is null if there is no such item.
class waiting_list {
 public:
  using item = std::unique_ptr<submission>;

  std::size_t size() const { return size_; }
  time_point next_expiry() const { return expiries_.empty() ? never : expiries_.begin()->first; }

  /// Returns whether it is the first of its line, or the first to expire.
  bool add(item added) {
    const auto number = added->state()->number();
    const auto gives_up_at = added->gives_up_at();
    auto& line = lines_[added->options().on];
    const bool is_first = line.empty() || gives_up_at < next_expiry();
    if (gives_up_at != never) expiries_.emplace(gives_up_at, number);
    line.emplace(number, std::move(added));
    ++size_;
    return is_first;
  }

  item take(std::uint64_t number) {
    const auto line =
        std::ranges::find_if(lines_, [&](auto& one) { return one.second.contains(number); });
    if (line == lines_.end()) return nullptr;
    auto taken = std::move(line->second.extract(number).mapped());
    if (line->second.empty()) lines_.erase(line);
    expiries_.erase({taken->gives_up_at(), number});
    --size_;
    return taken;
  }

  /// The number of an item whose `queue_wait` is over, if there is one.
  std::optional<std::uint64_t> first_expired() const {
    return next_expiry() <= clock::now() ? std::optional{expiries_.begin()->second} : std::nullopt;
  }

  /// Offers the first item of each line, oldest first, until one is accepted.
  item take_first(const auto& accepts) {
    std::map<std::uint64_t, const submission*> heads;
    for (const auto& [nodes, line] : lines_) {
      heads.emplace(line.begin()->first, line.begin()->second.get());
    }
    for (const auto& [number, head] : heads) {
      if (accepts(*head)) return take(number);
    }
    return nullptr;
  }

 private:
  std::map<std::vector<std::string>, std::map<std::uint64_t, item>> lines_;
  std::set<std::pair<time_point, std::uint64_t>> expiries_;
  std::size_t size_ = 0;
};

}  // namespace bulkhead::internal

#pragma once

#include <algorithm>
#include <cstddef>
#include <deque>
#include <iterator>
#include <vector>

namespace bulkhead::internal {

/// Removes withdrawn calls from a line that nobody serves. A sweep comes when the line has doubled
/// since the last one, so each call pays for a constant number of looks.
class sweeper {
 public:
  /// Returns what it has removed, which the caller drops after it has released its lock.
  template <class T>
  std::vector<T> sweep_if_due(std::deque<T>& line, auto is_wanted) {
    if (line.size() < due_at_) return {};
    const auto first_unwanted = std::stable_partition(line.begin(), line.end(), is_wanted);
    std::vector<T> removed{std::move_iterator{first_unwanted}, std::move_iterator{line.end()}};
    line.erase(first_unwanted, line.end());
    due_at_ = std::max(shortest_line, 2 * line.size());
    return removed;
  }

 private:
  static constexpr std::size_t shortest_line = 64;

  std::size_t due_at_ = shortest_line;
};

}  // namespace bulkhead::internal

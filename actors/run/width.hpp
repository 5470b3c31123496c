#pragma once

#include <algorithm>
#include <cstddef>

namespace bulkhead::internal {

/// How many workers a run may have at once. That is its concurrency, until descriptors or processes
/// run short. It then makes do with those that it has, and tries for one more now and then.
class run_width {
 public:
  explicit run_width(std::size_t concurrency) : asked_{concurrency}, now_{concurrency} {}

  bool allows_more_than(std::size_t workers) const { return workers < now_; }

  void note_shortage(std::size_t workers) {
    now_ = std::clamp<std::size_t>(workers, 1, now_);
    ends_since_change_ = 0;
  }

  void note_end() {
    if (now_ == asked_ || ++ends_since_change_ < now_) return;
    ++now_;
    ends_since_change_ = 0;
  }

 private:
  std::size_t asked_;
  std::size_t now_;
  std::size_t ends_since_change_ = 0;
};

}  // namespace bulkhead::internal

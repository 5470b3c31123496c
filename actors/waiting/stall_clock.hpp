#pragma once

#include <atomic>
#include <memory>

#include "libcore/base/clock.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// Adds up the time in which no worker could run, because they were paused or because the spawner
/// was still starting. An item's timeout does not count it. Thread-safe.
class stall_clock {
 public:
  /// A stall lasts until every copy of this is dropped. It must not outlive the clock.
  using stall = std::shared_ptr<void>;

  stall begin() {
    const scoped_lock lock{mutex_};
    if (open_++ == 0) since_ = clock::now();
    return {this, [this](void*) {
              const scoped_lock ending{mutex_};
              if (--open_ == 0) total_ += clock::now() - since_;
            }};
  }

  duration total(time_point now) const {
    const scoped_lock lock{mutex_};
    return open_ > 0 ? total_ + (now - since_) : total_;
  }

  bool stalled() const { return open_ > 0; }

 private:
  mutable mutex mutex_;
  std::atomic<int> open_ = 0;
  time_point since_ GUARDED_BY(mutex_){};
  duration total_ GUARDED_BY(mutex_){};
};

}  // namespace bulkhead::internal

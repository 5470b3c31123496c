#pragma once

#include <atomic>
#include <memory>

namespace bulkhead::internal {

/// Keeps an actor system from ending under a thread that is just sending into it. Unlike a shared
/// mutex, it may be entered again by a thread that is already inside.
class shutdown_guard {
  struct leave {
    void operator()(shutdown_guard* passed) const {
      if (passed->inside_.fetch_sub(1) == 1 && passed->closed_) passed->inside_.notify_all();
    }
  };

 public:
  /// Null if the guard is closed.
  std::unique_ptr<shutdown_guard, leave> enter() {
    ++inside_;
    std::unique_ptr<shutdown_guard, leave> pass{this};
    if (closed_) pass.reset();
    return pass;
  }

  /// Returns once nobody is inside.
  void close() {
    closed_ = true;
    for (int inside = inside_; inside != 0; inside = inside_) inside_.wait(inside);
  }

 private:
  std::atomic<int> inside_ = 0;
  std::atomic<bool> closed_ = false;
};

}  // namespace bulkhead::internal

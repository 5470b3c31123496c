#pragma once

#include <functional>
#include <list>
#include <utility>

#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// Callbacks that may block, which one thread runs in order. Thread-safe.
class callback_queue {
 public:
  /// Runs it on this thread if the queue has closed.
  void post(std::function<void()> callback) {
    {
      const scoped_lock lock{mutex_};
      if (!is_closed_) {
        waiting_.push_back(std::move(callback));
        return changed_.notify_one();
      }
    }
    callback();
  }

  /// Returns once the queue is closed and empty.
  void serve() {
    while (const auto callback = next()) callback();
  }

  void close() {
    const scoped_lock lock{mutex_};
    is_closed_ = true;
    changed_.notify_one();
  }

 private:
  std::function<void()> next() {
    scoped_lock lock{mutex_};
    lock.wait(changed_, [this]() REQUIRES(mutex_) { return is_closed_ || !waiting_.empty(); });
    if (waiting_.empty()) return nullptr;
    auto first = std::exchange(waiting_.front(), nullptr);
    waiting_.pop_front();
    return first;
  }

  mutex mutex_;
  std::condition_variable changed_;
  std::list<std::function<void()>> waiting_ GUARDED_BY(mutex_);
  bool is_closed_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal

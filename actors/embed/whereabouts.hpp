#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "actors/nodes/node_link.hpp"

namespace bulkhead::internal {

/// Where the latest worker of a supervised child is. Its actor writes this and its supervisor reads
/// it, and it outlives both. Thread-safe.
class whereabouts {
 public:
  struct place {
    /// Null on this machine.
    std::shared_ptr<node_link> agent{};
    /// As `worker_line::end_forecast`.
    std::function<time_point()> gone_by = [] { return time_point{}; };
  };

  void set(place latest) {
    const std::scoped_lock lock{mutex_};
    latest_ = std::move(latest);
  }

  place get() const {
    const std::scoped_lock lock{mutex_};
    return latest_;
  }

  /// The exit that its actor is sent waits for the calls that it has taken.
  std::atomic<bool> is_moving = false;

 private:
  mutable std::mutex mutex_;
  place latest_;
};

}  // namespace bulkhead::internal

#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "actors/mailbox/mailbox.hpp"
#include "actors/nodes/node_link.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// What the successive actors of a supervised worker share with their supervisor and their handle.
/// It outlives the actors and the supervisor. Thread-safe.
class child_record {
 public:
  /// Where the latest worker is.
  struct place {
    /// Null on this machine.
    std::shared_ptr<node_link> agent{};
    /// As `worker_connection::end_forecast`.
    std::function<time_point()> gone_by = [] { return time_point{}; };
  };

  void set_place(place latest) {
    const scoped_lock lock{mutex_};
    latest_ = std::move(latest);
  }

  place latest_place() const {
    const scoped_lock lock{mutex_};
    return latest_;
  }

  const std::shared_ptr<mailbox> calls = std::make_shared<mailbox>();
  /// The supervisor is stopping the child, and will kill it if it takes too long. The call in
  /// progress may finish meanwhile.
  std::atomic<bool> is_being_stopped = false;

 private:
  mutable mutex mutex_;
  place latest_;
};

}  // namespace bulkhead::internal

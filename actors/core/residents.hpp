#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "libcore/base/clock.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// A worker that keeps a behaviour between calls.
class resident {
 public:
  virtual ~resident() = default;

  /// Asks an idle worker to shut down, and returns the time that it has. Kills a busy one.
  virtual std::optional<duration> wind_up() = 0;
  virtual bool is_gone() const = 0;
};

/// The workers whose destructors a runtime waits for when it ends. Thread-safe.
class resident_list {
 public:
  void add(std::weak_ptr<resident> worker);
  /// Returns once every idle worker is gone or out of time. It needs no help from the scheduler,
  /// whose only thread may be the caller.
  void wind_up();

 private:
  mutex mutex_;
  std::vector<std::weak_ptr<resident>> workers_;
  std::size_t pruned_at_ = 0;
};

}  // namespace bulkhead::internal

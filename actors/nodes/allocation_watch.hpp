#pragma once

#include <optional>
#include <string>

#include <bulkhead/node.hpp>

#include "libcore/base/clock.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// Tells the end of a Slurm allocation from the failure of one node. To an agent both are a
/// SIGTERM, so only Slurm's controller knows. Thread-safe.
class allocation_watch {
 public:
  /// Whether the node is reached through this program's allocation.
  static bool covers(const node& where);

  /// The cause and the remedy, if the allocation is over. Waits up to 5 s for the controller.
  std::optional<std::string> why_ended();

 private:
  mutex mutex_;
  time_point answered_at_ GUARDED_BY(mutex_) = time_point::min();
  std::optional<std::string> why_ended_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal

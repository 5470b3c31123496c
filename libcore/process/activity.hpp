#pragma once

#include <utility>
#include <vector>

#include "libcore/process/tree.hpp"

namespace bulkhead::internal {

/// Tells processes that are working from those that only sleep.
class activity_watch {
 public:
  /// Whether any of them has come, gone or run since the last call, or is about to run: it waits
  /// for a CPU, for a disk, or for a reader to take its output.
  bool has_changed(const std::vector<tree_member>& processes);

 private:
  std::vector<std::pair<pid_t, duration>> cpu_times_;
};

}  // namespace bulkhead::internal

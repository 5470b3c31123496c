#pragma once

#include <map>
#include <optional>
#include <vector>

#include "libcore/process/tree.hpp"

namespace bulkhead::internal {

/// Of all its threads, without its children. Nothing once the process is gone.
std::optional<duration> own_cpu_time(pid_t pid);

/// The CPU time of a process tree, never more than it has really used.
///
/// The kernel adds a child's time to its parent's when the parent waits for it, and drops it if
/// the parent ignores SIGCHLD. So this also remembers how far each process had got.
class cpu_meter {
 public:
  void sample(const std::vector<tree_member>& tree);
  duration used() const { return used_; }

 private:
  std::map<pid_t, duration> last_seen_;
  duration departed_{};
  duration used_{};
};

}  // namespace bulkhead::internal

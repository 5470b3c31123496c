#include "libcore/cgroup/oom_evidence.hpp"

#include "libcore/os/file.hpp"

namespace bulkhead::internal {

bool tells_of_oom_kill(std::string_view counters) {
  return number_after(counters, "oom_kill ") > 0U || number_after(counters, "oom_group_kill ") > 0U;
}

bool proves_oom_kill(std::string_view local, std::string_view hierarchical) {
  // A kill is counted where the victim was, which under a nested runtime is further in. Before
  // Linux 5.17 there is no `oom_group_kill` to count it here too.
  return tells_of_oom_kill(local) ||
         (number_after(local, "oom ") > 0U && tells_of_oom_kill(hierarchical));
}

}  // namespace bulkhead::internal

#pragma once

#include <string_view>

namespace bulkhead::internal {

/// Whether one file of a cgroup's counters, of either version, records a kill.
bool tells_of_oom_kill(std::string_view counters);

/// Whether the kernel has killed in a v2 cgroup's tree, for its cap or one further out, given its
/// `memory.events.local` and `memory.events`. A kill for a cap further in is a nested runtime's own
/// affair.
bool proves_oom_kill(std::string_view local, std::string_view hierarchical);

}  // namespace bulkhead::internal

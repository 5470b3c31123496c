#pragma once

#include "libcore/cgroup/home.hpp"
#include "libcore/worker/birth.hpp"

namespace bulkhead::internal {

/// Forks workers for the host, enforces their limits and reports their ends, until the host or
/// the warden (whose `lifeline` these are) is gone. Every tree is dead when it returns.
void run_spawner(const cgroup_home& home, inheritance inherited, int host, int warden);

}  // namespace bulkhead::internal

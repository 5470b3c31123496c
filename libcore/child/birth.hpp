#pragma once

#include <sys/resource.h>

#include <vector>

#include "libcore/cgroup/job_cgroup.hpp"
#include "libcore/os/memory.hpp"
#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// What every worker takes over from the spawner.
struct heritage {
  pid_t spawner = 0;
  /// Descriptors up to this one were opened by static initializers, and tasks may need them.
  int last_inherited_descriptor = 0;
  /// The host's limit; the spawner raises its own.
  rlimit descriptor_limit{};
  /// The spawner's own memory, which does not count against a cap.
  memory_sample baseline{};
  /// For confined workers; see attribute_broker.hpp.
  int broker_inlet = -1;
  bool exempt_from_oom_kills = false;
};

/// Turns a process that the spawner has just forked into a worker, caps first, and runs it.
[[noreturn]] void be_born(const launch_order& launch, const std::vector<unique_fd>& files,
                          const job_cgroup* cgroup, const heritage& inherited) noexcept;

}  // namespace bulkhead::internal

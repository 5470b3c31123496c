#pragma once

#include <sys/resource.h>

#include <csignal>
#include <vector>

#include "libcore/cgroup/job_cgroup.hpp"
#include "libcore/os/descriptors.hpp"
#include "libcore/process/memory.hpp"
#include "libcore/wire/control.hpp"
#include "libcore/worker/static_state.hpp"

namespace bulkhead::internal {

/// What every worker takes over from the spawner.
struct inheritance {
  pid_t spawner = 0;
  /// Descriptors up to this one were opened by static initializers, and tasks may need them.
  int last_inherited_descriptor = 0;
  static_state statics{};
  /// The host's limit; the spawner raises its own.
  rlimit descriptor_limit{};
  /// The signal mask that a worker starts with. A script needs it to stay in memory.
  sigset_t no_signals{};
  /// The spawner's own memory, which does not count against a cap.
  memory_sample baseline{};
  /// The most that static initializers needed while they ran.
  std::size_t loading_peak = 0;
  /// For confined workers; see attribute_broker.hpp.
  int broker_inlet = -1;
  std::string scratch_prefix{};
  bool exempt_from_oom_kills = false;
  /// The controlling terminal, if there is one.
  unique_fd terminal{};
  /// For unconfined commands.
  std::vector<numbered_file> passed{};
};

/// What the spawner has prepared for one worker.
struct worker_setup {
  const launch_order& launch;
  const std::vector<unique_fd>& files;
  const job_cgroup* cgroup;
  /// For a worker that loads the program anew: where it sends its `load_report`. Else -1.
  int report_pipe;
  /// The private temporary folder of a confined worker; else empty.
  const std::string& scratch;

  bool reloads() const { return report_pipe >= 0; }
};

/// For a direct start: adds the steps that `be_born` would take to `script`, all but entering the
/// cgroup. False if this worker needs a step that only a forked process can take.
bool write_start_steps(const worker_setup& prepared, const inheritance& inherited,
                       call_script& script);

/// Turns a process that the spawner has just forked into a worker, caps first, and runs it.
[[noreturn]] void be_born(const worker_setup& prepared, const inheritance& inherited) noexcept;

/// The rest of that, in a worker that has loaded the program anew and reached `init`.
[[noreturn]] void be_reborn() noexcept;

}  // namespace bulkhead::internal

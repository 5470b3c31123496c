#pragma once

#include <string>
#include <vector>

#include "libcore/process/launch.hpp"
#include "libcore/process/memory.hpp"
#include "libcore/wire/control.hpp"

// `start_method::exec`: a forked worker executes the program again, and goes on from `init`.
namespace bulkhead::internal {

/// The argument that makes `init` go on as a worker.
inline constexpr const char* worker_flag = "--bulkhead-worker";

/// The descriptors that a worker process keeps for itself, next to its standard streams.
inline constexpr int wakeup_descriptor = control_descriptor;
inline constexpr int oom_counter_descriptor = reserved_descriptor;
/// Only in a confined worker, until it has confined itself.
inline constexpr int broker_descriptor = reserved_descriptor + 1;
/// Only while a worker loads the program.
enum : int {
  channel_descriptor = broker_descriptor + 1,
  entrance_descriptor,
  report_descriptor,
  handover_descriptor,
  stdout_descriptor,
};
inline constexpr int last_worker_descriptor = stdout_descriptor;

/// What the worker must still know afterwards.
struct handover {
  launch_order launch{};
  bool in_cgroup = false;
  bool counts_ooms = false;
  std::string opening_frame{};
  /// The bytes of the channel that have been read.
  std::uint64_t consumed = 0;
};

/// What loading cost. It comes from the program's own code, before any task's.
struct load_report {
  std::size_t baseline;
  process_totals spent;
};

/// The program and its libraries, which a confined worker must be able to load wherever they lie.
std::vector<std::string> program_files();

/// Leaves `state` for `take_handover`. Comes before confinement, which may forbid that.
void leave_handover(const handover& state);
/// Throws if the program cannot be executed.
[[noreturn]] void reload_program();

handover take_handover();
void report_loaded(const memory_sample& baseline);

}  // namespace bulkhead::internal

#pragma once

#include <cstdint>

namespace bulkhead::internal {

/// Why a worker recorded where it was.
enum class crash_trigger : std::uint8_t {
  none,
  // A later trigger replaces these two, since destructors run after them.
  thrown,  ///< An exception is leaving the task.
  exited,
  terminated,
  failed_allocation,
  signalled,
  bad_access,
  stack_overflow,
  inquiry,  ///< It is out of time, and the spawner has asked.
  /// The spawner's own finding: a SIGSEGV that the worker's handler never got to see.
  unseen_fault,
};

}  // namespace bulkhead::internal

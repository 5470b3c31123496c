#pragma once

#include <sys/types.h>

namespace bulkhead::internal {

/// Like `fork`, but the child is born in the v2 cgroup that `directory` has open, which spares it a
/// wait for a global lock. Returns -1 where that cannot be done; `fork` may still work.
///
/// No fork handler runs and the C library keeps the parent's thread id, so the child must not run
/// the program's own code.
pid_t clone_into(int directory);

}  // namespace bulkhead::internal

#pragma once

#include <sys/types.h>

namespace bulkhead::internal {

/// Handles the ways in which a worker dies, and the spawner's inquiry, wherever the program or a
/// sanitizer has no handler of its own. Forked workers inherit all of it from `spawner`.
void install_crash_handlers(pid_t spawner);

/// Whether that took SIGSEGV.
bool handles_faults();

}  // namespace bulkhead::internal

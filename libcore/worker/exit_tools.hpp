#pragma once

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// For a forked worker, which runs no exit handlers: does what gcov and LeakSanitizer do in theirs,
/// if the program was built with them.
void run_exit_tools(const launch_order& launch);

}  // namespace bulkhead::internal

#pragma once

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// Whether the program was built with gcov or LeakSanitizer.
bool has_exit_tools();

/// For a forked worker, which runs no exit handlers: does what those do in theirs.
void run_exit_tools(const launch_order& launch);

}  // namespace bulkhead::internal

#pragma once

#include <bulkhead/run_options.hpp>

#include "libcore/wire/channel.hpp"
#include "libcore/worker/cap_guard.hpp"

namespace bulkhead::internal {

/// Whether the program was built with gcov or LeakSanitizer.
bool has_exit_tools();

/// Naming the frames of a leak takes tens of MiB and much CPU time, which are not the task's. So
/// such a worker asks the spawner to lift its limits first.
bool asks_for_release(const run_options& options);

/// For a worker that has done all its work: keeps the leak check from changing its verdict.
void prepare_leak_check(channel_header& header, const run_options& options, cap_guard& guard);

/// For a forked worker, which runs no inherited exit handlers: does what these tools do in theirs.
void run_exit_tools(const run_options& options);

}  // namespace bulkhead::internal

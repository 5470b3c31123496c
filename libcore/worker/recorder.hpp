#pragma once

#include <csignal>
#include <initializer_list>

#include "libcore/wire/channel.hpp"

// Writes where a worker is into its channel. Safe in a signal handler: nothing here allocates,
// takes a lock of the C library, needs a descriptor or changes `errno`.
namespace bulkhead::internal::recorder {

/// For the thread that forks workers, or that is to be one. `spawner` is every worker's parent.
void prepare(pid_t spawner);

/// Makes this process a worker that records. Frames outside `outermost_frame` are left out.
void attach(channel_header& header, const void* outermost_frame);
void detach();
/// Null in any other process, such as one that the task has forked.
channel_header* attached();

/// Records the calls from `return_address` outwards, or without one those that a signal
/// interrupted. `entrances` are the C++ runtime's functions that lead here. They and their callees
/// are left out.
void record_call(crash_trigger why, const void* return_address = nullptr,
                 std::initializer_list<const void*> entrances = {});

/// For the handler of a fatal signal. Also tells a stack overflow from a bad access.
void record_crash(const siginfo_t* signal, void* context);

/// For the handler of faults. Does not return if it was recording that faulted, on a ruined stack.
void recover();

}  // namespace bulkhead::internal::recorder

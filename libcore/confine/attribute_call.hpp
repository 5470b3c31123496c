#pragma once

#include <linux/seccomp.h>

#include <vector>

#include "libcore/confine/writable_places.hpp"

// Landlock guards the contents of files but not their attributes, and a seccomp filter cannot see a
// path. So the filter holds these calls up, and a process outside makes them on the worker's
// behalf.
namespace bulkhead::internal {

/// The numbers of the system calls that change a file's mode, owner or times.
std::vector<int> attribute_call_numbers();

/// Makes the change that `call`, received from `listener`, asks for, if its file is `writable`.
/// Returns 0, or the `errno` for the caller.
///
/// The file is opened once, and that descriptor is both checked and changed, so nothing that the
/// worker does meanwhile can redirect the change. This thread must have no more rights than it has.
int carry_out(const seccomp_notif& call, int listener, const writable_places& writable);

}  // namespace bulkhead::internal

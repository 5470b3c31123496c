#pragma once

#include <vector>

#include "libcore/values/recorded_trace.hpp"

namespace bulkhead::internal {

/// Gives the calls what names and lines this machine has for them. Leaves no file open.
std::vector<stack_trace::frame> resolve_frames(const recorded_trace& recorded);

/// False if libdw is not installed.
bool can_resolve_frames();

}  // namespace bulkhead::internal

#pragma once

#include <string>

namespace bulkhead::internal {

/// Which limit has just refused this process a child or a thread, and how it is raised. The kernel
/// answers `EAGAIN` for all of them.
std::string process_limit_advice();

/// Throws `std::system_error` if a visible limit leaves no room for this many more threads.
void require_room_for_threads(std::size_t count);

}  // namespace bulkhead::internal

#pragma once

#include <string>

namespace bulkhead::internal {

/// Which limit has just refused this process a child or a thread, and how it is raised. The kernel
/// answers `EAGAIN` for all of them.
std::string process_limit_advice();

}  // namespace bulkhead::internal

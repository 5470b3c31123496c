#pragma once

namespace bulkhead::internal {

/// Serves the host that started this copy of the program on a node, until that leaves or is silent
/// for too long.
[[noreturn]] void run_agent();

}  // namespace bulkhead::internal

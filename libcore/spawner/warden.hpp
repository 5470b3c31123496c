#pragma once

namespace bulkhead::internal {

/// The life of the process that the host launches. It finds out what this machine offers, forks
/// the spawner and outlives it: each of the two cleans up if the other is killed.
[[noreturn]] void run_warden() noexcept;

}  // namespace bulkhead::internal

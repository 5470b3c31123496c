#pragma once

#include <memory>

#include <bulkhead/detail/entry.hpp>

#include "libcore/child/cap_guard.hpp"
#include "libcore/child/worker_end.hpp"
#include "libcore/os/launch.hpp"

namespace bulkhead::internal {

/// The descriptors that a worker process keeps for itself, next to its standard streams.
inline constexpr int bell_descriptor = control_descriptor;
inline constexpr int oom_counter_descriptor = reserved_descriptor;
/// Only in a confined worker, until it has confined itself.
inline constexpr int broker_descriptor = reserved_descriptor + 1;
inline constexpr int last_worker_descriptor = broker_descriptor;

struct worker_setting {
  /// False for a thread of the host.
  bool own_process = true;
  bool in_cgroup = false;
  /// Spares a thread of the host the look-up by name.
  std::shared_ptr<const detail::entry> entry{};
  cap_guard guard{};
};

/// A worker's whole life after its birth: the handshake, then requests until there are no more.
/// Returns its exit code; any cause of failure is in the channel's last words.
int serve(worker_end& end, worker_setting setting) noexcept;

}  // namespace bulkhead::internal

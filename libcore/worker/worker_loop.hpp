#pragma once

#include <memory>

#include <bulkhead/detail/entry.hpp>

#include "libcore/worker/cap_guard.hpp"
#include "libcore/worker/reload.hpp"
#include "libcore/worker/worker_end.hpp"

namespace bulkhead::internal {

struct inheritance;

struct worker_setting {
  /// False for a thread of the host.
  bool own_process = true;
  bool in_cgroup = false;
  /// Spares a thread of the host the look-up by name.
  std::shared_ptr<const detail::entry> entry{};
  /// For such a thread: an object of the host's, to serve in place of a new one.
  std::shared_ptr<void> object{};
  cap_guard guard{};
  /// For a forked worker.
  const launch_order* launch = nullptr;
  const inheritance* inherited = nullptr;
  std::string scratch{};
  /// Set if it is to load the program anew, once it has read its first frame and confined itself.
  std::optional<handover> reload{};
  /// That frame, after it has done so.
  std::optional<std::string> opening_frame{};
};

/// A worker's whole life after its birth: the handshake, then requests until there are no more.
/// Returns its exit code; any cause of failure is in the channel's last words.
int serve(worker_end& end, worker_setting setting) noexcept;

}  // namespace bulkhead::internal

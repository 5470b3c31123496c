#pragma once

#include <array>
#include <cstdint>

#include "actors/worker/host_end.hpp"
#include "actors/worker/worker_channel.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/wire/moved_stream.hpp"

namespace bulkhead::internal {

/// Keeps a long-lived worker's stdout and stderr on the same files as the host's.
class followed_streams {
 public:
  explicit followed_streams(const process_environment& at_birth);

  /// Before a call: sends the worker the files that the host has changed to.
  void update(const worker_channel& channel_of_worker, host_end& end);

 private:
  bool is_due();

  /// The worker's stdout and stderr.
  std::array<file_identity, 2> given_;
  std::uint64_t last_call_ = 0;
  std::uint64_t last_look_ = 0;
};

}  // namespace bulkhead::internal

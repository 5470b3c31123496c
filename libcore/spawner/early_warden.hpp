#pragma once

#include <memory>
#include <span>

#include "libcore/os/file.hpp"
#include "libcore/process/launch.hpp"

namespace bulkhead::internal {

/// A warden that is running, and the host's end of its control socket.
struct started_warden {
  std::unique_ptr<launched_program> program{};
  unique_fd control{};
};

/// Before `main` has done anything, a fork gives the same warden as loading the program again
/// would, and much sooner. Does nothing if the fork fails.
void fork_early_warden(std::span<char*> arguments);

/// The first caller gets that warden. Later callers get one with no `program`.
started_warden take_early_warden();

}  // namespace bulkhead::internal

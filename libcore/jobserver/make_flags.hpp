#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

// The part of MAKEFLAGS that concerns GNU make's jobserver.
namespace bulkhead::internal {

struct jobserver_flags {
  /// "R,W" or "fifo:PATH".
  std::string address;
  /// 0 if no -j says.
  std::size_t jobs = 0;
};

/// The last ones count. Nothing if `flags` names no jobserver.
std::optional<jobserver_flags> find_jobserver(std::string_view flags);

/// `flags`, with this jobserver in place of any other.
std::string with_jobserver(std::string_view flags, const jobserver_flags& server);

}  // namespace bulkhead::internal

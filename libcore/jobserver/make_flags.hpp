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

/// `flags`, with the path of their jobserver's pipe as well, for clients that take no descriptors.
/// It stands among the variables. Make passes those on without taking them for options, so one that
/// would fail on a path never sees it. Ninja reads on to the end, and takes the last address.
std::string with_second_address(std::string flags, const std::string& path);

/// Whether `flags` name a jobserver by a path, in either place.
bool names_a_fifo(std::string_view flags);

}  // namespace bulkhead::internal

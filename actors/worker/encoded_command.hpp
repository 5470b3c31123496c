#pragma once

#include <optional>
#include <string>
#include <string_view>

#include <bulkhead/command.hpp>

#include "libcore/os/file.hpp"

// What the host reads from a command without decoding it. The bytes may come from a worker.
namespace bulkhead::internal {

streams streams_of(std::string_view encoded_command);
std::size_t first_cap_of(std::string_view encoded_command);

struct detached_input {
  /// To become its stdin.
  unique_fd file;
  /// The same command with no `input`.
  std::string rest;
};

/// Saves the input its way through the channel. Nothing if it has none, or has to go that way.
std::optional<detached_input> detach_input(std::string_view encoded_command);

}  // namespace bulkhead::internal

#pragma once

#include <string_view>

#include <bulkhead/command.hpp>

// What the host reads from a command without decoding it. The bytes may come from a worker.
namespace bulkhead::internal {

streams streams_of(std::string_view encoded_command);
std::size_t first_cap_of(std::string_view encoded_command);

}  // namespace bulkhead::internal

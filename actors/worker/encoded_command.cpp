#include "actors/worker/encoded_command.hpp"

#include <cstring>

namespace bulkhead::internal {

streams streams_of(std::string_view encoded_command) {
  const auto plan = static_cast<streams>(encoded_command.empty() ? 0 : encoded_command.front());
  return plan <= streams::inherit_input ? plan : streams::capture;
}

std::size_t first_cap_of(std::string_view encoded_command) {
  std::size_t bytes = 0;
  if (encoded_command.size() > sizeof bytes) std::memcpy(&bytes, &encoded_command[1], sizeof bytes);
  return bytes;
}

}  // namespace bulkhead::internal

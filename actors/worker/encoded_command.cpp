#include "actors/worker/encoded_command.hpp"

#include <algorithm>
#include <cstring>

#include <bulkhead/units.hpp>

#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {
namespace {

/// The runner's other workers wait while it is written.
constexpr std::size_t longest_detached_input = 16_MiB;

}  // namespace

streams streams_of(std::string_view encoded_command) {
  const auto plan = static_cast<streams>(encoded_command.empty() ? 0 : encoded_command.front());
  return plan <= streams::inherit_input ? plan : streams::capture;
}

std::size_t first_cap_of(std::string_view encoded_command) {
  std::size_t bytes = 0;
  if (encoded_command.size() > sizeof bytes) std::memcpy(&bytes, &encoded_command[1], sizeof bytes);
  return bytes;
}

std::optional<detached_input> detach_input(std::string_view encoded_command) {
  if (streams_of(encoded_command) != streams::capture) return std::nullopt;
  try {
    using paths = detail::codec<std::vector<std::filesystem::path>>;
    detail::reader in{encoded_command, own_limits};
    in.bytes(sizeof(command::streams) + sizeof(command::memory));
    paths::read(in);
    paths::read(in);
    const auto input = in.text();
    if (input.empty() || input.size() > std::min(longest_detached_input, longest_file())) {
      return std::nullopt;
    }
    constexpr auto length_size = sizeof(std::uint64_t);
    const auto begin = static_cast<std::size_t>(input.data() - encoded_command.data());
    std::string rest{encoded_command.substr(0, begin - length_size)};
    rest.append(length_size, '\0').append(encoded_command.substr(begin + input.size()));
    return detached_input{memory_file(input), std::move(rest)};
  } catch (const std::exception&) {
    // The worker meets the same trouble, if it lasts, and reports it.
    return std::nullopt;
  }
}

}  // namespace bulkhead::internal

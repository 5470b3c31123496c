#include "actors/worker/command_input.hpp"

namespace bulkhead::internal {
namespace {

/// The runner's other workers wait while the input is written to its file.
constexpr std::size_t longest_detached_input = 16_MiB;

/// Moves the command's input into `file`, and returns the command without it. Nothing if the
/// command has no input, or if the input has to go through the channel.
std::optional<std::string> detach_input(std::string_view encoded_command, unique_fd& file) {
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
    file = memory_file(input);
    return rest;
  } catch (const std::exception&) {
    // The worker meets the same trouble, if it lasts, and reports it.
    return std::nullopt;
  }
}

}  // namespace

void send_command(std::string_view encoded, worker_handle& handle, standard_files& files,
                  host_end& end) {
  const bool has_own_input = handle.spec().kind().streams_for(encoded) == streams::capture;
  auto without_input = has_own_input ? detach_input(encoded, files.in) : std::nullopt;
  if (without_input) encoded = *without_input;
  if (encoded.size() <= launch_order::longest_command) handle.command = encoded;
  if (!without_input) return end.lend(frame_kind::request, 0, encoded);
  end.give(frame_kind::request, 0, std::move(*without_input));
}

}  // namespace bulkhead::internal

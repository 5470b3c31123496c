#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <string>
#include <tuple>
#include <vector>

#include <bulkhead/output.hpp>
#include <bulkhead/task.hpp>

namespace bulkhead {

/// What a command's standard streams are connected to.
enum class streams : std::uint8_t {
  capture,        ///< It reads `command::input`, and what it writes becomes the `output`.
  inherit,        ///< It shares the host's three streams, terminal and process group.
  discard,        ///< It reads `command::input` and writes to /dev/null.
  inherit_input,  ///< As `inherit`, except that what it writes becomes the `output`.
};

namespace detail {

constexpr bool shares_terminal(streams plan) {
  return plan == streams::inherit || plan == streams::inherit_input;
}

}  // namespace detail

/// A program to run, without a shell.
struct command {
  /// The program and its arguments. A name without a slash is looked up in `PATH`.
  std::vector<std::string> argv{};
  /// Its standard input.
  std::string input{};
  /// Variables to set on top of the host's environment.
  std::map<std::string, std::string> environment{};
  /// Its working directory; the host's if empty.
  std::filesystem::path directory{};
  bulkhead::streams streams = bulkhead::streams::capture;
  /// What this command alone may read and write, on top of the run's `confine`. Not in nested runs.
  std::vector<std::filesystem::path> allow_read{};
  std::vector<std::filesystem::path> allow_write{};
  /// Under `memory_up_to`: a first cap for this command, if it is known to need more than the
  /// run's.
  std::size_t memory = 0;
  /// On another machine: files and folders to copy there first. The command then runs in a private
  /// folder, which holds them under these relative paths and is removed afterwards.
  std::vector<std::filesystem::path> send{};
  /// On another machine: files to copy back once it has succeeded, each whole or not at all.
  std::vector<std::filesystem::path> fetch{};
};

template <>
struct detail::record<command> {
  // The first five lead, so that they can be read without decoding the rest.
  static auto fields(auto& x) {
    return std::tie(x.streams, x.memory, x.send, x.fetch, x.input, x.argv, x.environment,
                    x.directory, x.allow_read, x.allow_write);
  }
};

/// Runs a command, always in a fresh worker. A non-zero exit or a signal is a `runtime_error`; a
/// program that cannot be executed is `start_failed`, with `exit_code` 127 (not found) or 126.
inline const task<output(command)> exec{detail::command_entry()};

}  // namespace bulkhead

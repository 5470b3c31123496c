#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "libcore/base/clock.hpp"
#include "libcore/process/handle.hpp"

namespace bulkhead::internal {

/// The argument that makes `init` serve as the spawner.
inline constexpr const char* spawner_flag = "--bulkhead-spawner";
/// Set in the spawner's environment until `init`, so that a program without it does not recurse.
inline constexpr const char* spawner_variable = "BULKHEAD_SPAWNER";
/// The spawner's end of the control socket.
inline constexpr int control_descriptor = 3;
/// Occupied from the start, so that workers can use it whatever static initializers open.
inline constexpr int reserved_descriptor = 4;

/// A child that the host starts itself, in a process group of its own.
class launched_program {
 public:
  /// Starts `program`, or this executable if it is empty, with `control` as `control_descriptor`,
  /// the host's stderr and no other file. Throws if it cannot be executed.
  launched_program(const std::string& program, const std::string& environment, int control);
  /// The same for a copy of this process, which must have no other thread. `life` never returns.
  launched_program(int control, const std::function<void()>& life);
  /// Starts a command that is found in `PATH`, with `stream` as its stdin and stdout, `errors` as
  /// its stderr, no other file and no terminal.
  launched_program(const std::vector<std::string>& command, const std::string& environment,
                   int stream, int errors);
  launched_program(const launched_program&) = delete;
  launched_program& operator=(const launched_program&) = delete;
  ~launched_program() { finish(duration{}); }

  /// Gives it `patience` to exit, then kills its group, and reaps it. Returns how it ended, unless
  /// some other part of the host took that status.
  std::optional<std::string> finish(duration patience);

 private:
  void adopt(pid_t pid, const std::string& action);

  process_handle child_;
};

struct program_output {
  bool succeeded = false;
  /// Both streams; or why it did not start.
  std::string text{};
};

/// Runs a quick command to its end.
program_output output_of(const std::vector<std::string>& command);

}  // namespace bulkhead::internal

#pragma once

#include <string>
#include <string_view>

#include "actors/nodes/launcher.hpp"

namespace bulkhead::internal {

/// Text that a shell takes as one word.
std::string shell_quoted(std::string_view text);

/// The shell at the far end of a launcher, until the agent takes its place. The host sends one
/// command at a time and waits for its answer, since a shell may read ahead. Everything here
/// blocks, and throws `node_error`.
class remote_shell {
 public:
  struct answer {
    bool succeeded = false;
    /// Both streams, without the last newline.
    std::string text;
  };

  /// Waits until the shell answers. Each step may take `patience`.
  remote_shell(launcher& through, duration patience);

  answer ask(const std::string& command);
  /// The same, with the contents of `file` as its input. It must read all of that.
  answer feed(const std::string& command, int file, std::size_t size);
  /// Runs a command that takes over the link, and returns the rest of the line that it begins with
  /// `greeting`.
  std::string hand_over(const std::string& command, std::string_view greeting);

 private:
  void write(std::string_view bytes);
  void listen(time_point until, bool for_room = false);
  /// The rest of the line that holds `marker`, if one has arrived. What came before is `skipped_`.
  std::optional<std::string> take_line(std::string_view marker);
  std::string await_line(std::string_view marker, std::string_view sender);
  answer await_answer();
  [[noreturn]] void give_up(const std::string& why) const;

  launcher& launcher_;
  duration patience_;
  std::string received_;
  std::string skipped_;
};

}  // namespace bulkhead::internal

#pragma once

#include <termios.h>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

/// How the terminal is set now. An editor, a shell or a password prompt that is killed cannot put
/// it back as it found it.
class terminal_state {
 public:
  terminal_state();

  /// Does nothing if the terminal has passed to someone else meanwhile. From any thread.
  void restore() const;

 private:
  bool may_be_held_by_pager() const;

  /// None if there is no terminal, or the driver is in its background.
  file terminal_;
  termios modes_{};
};

}  // namespace bulkhead::tools

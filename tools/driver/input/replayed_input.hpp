#pragma once

#include <string>
#include <thread>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

/// Lets each attempt of one command read the standard input from its start. A file is rewound. A
/// pipe is replaced by one of our own, which a thread fills, keeping a copy.
class replayed_input {
 public:
  /// Its threads inherit the signal mask, in which SIGPIPE must be blocked. Throws `user_error`.
  replayed_input();
  replayed_input(const replayed_input&) = delete;
  replayed_input& operator=(const replayed_input&) = delete;
  ~replayed_input();

  /// For when no attempt is running.
  void rewind();
  /// After the last attempt: why it may not have had all the input; empty if it had.
  std::string loss();

 private:
  void start();
  void stop();
  void feed(const file& sink);
  bool wait_for(int fd, short events) const;

  off_t start_ = -1;
  file source_;
  file copy_;
  off_t copied_ = 0;
  bool at_end_ = false;
  std::string loss_;
  file stop_;
  std::thread feeder_;
};

}  // namespace bulkhead::tools

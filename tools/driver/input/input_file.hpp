#pragma once

#include <atomic>
#include <optional>
#include <string>

#include "tools/common/io.hpp"
#include "tools/common/line_reader.hpp"

namespace bulkhead::tools {

/// A file or pipe that `map` reads, and that another thread can make it give up on.
class input_file {
 public:
  /// "-" is the standard input. Throws `user_error`.
  explicit input_file(const std::string& path);

  /// As messages call it.
  const std::string& name() const { return name_; }
  bool is_terminal() const { return ::isatty(descriptor()) == 1; }
  byte_source bytes() const { return bytes_of(descriptor(), name_, {}, interrupt_.fd()); }
  /// The same bytes, without using them up. Nothing for a pipe or a very large file.
  std::optional<byte_source> preview() const;

  /// From any thread: it seems to end here.
  void interrupt();
  bool is_interrupted() const { return is_interrupted_; }

 private:
  int descriptor() const { return file_ ? file_.fd() : STDIN_FILENO; }

  file file_;
  file interrupt_;
  std::atomic<bool> is_interrupted_ = false;
  std::string name_ = "the standard input";
};

}  // namespace bulkhead::tools

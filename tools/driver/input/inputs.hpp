#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/common/io.hpp"
#include "tools/common/line_reader.hpp"

namespace bulkhead::tools {

/// The inputs of `map`: every combination of the lists after `:::`, or the lines of a file.
class inputs {
 public:
  using lists = std::vector<std::vector<std::string>>;

  /// Takes the `:::` lists out of `words`, which leaves the command.
  static lists split_off(std::vector<std::string>& words);

  /// With no lists it reads `path`, or stdin if that is empty or "-".
  inputs(lists given, const std::string& path, bool nul_separated);

  /// The number of values that each job gets.
  std::size_t width() const { return lines_ ? 1 : lists_.size(); }
  bool reads_terminal() const { return lines_ && ::isatty(descriptor()) == 1; }
  /// Nothing for a pipe, a very large file, or a file with a mistake in it.
  std::optional<std::size_t> count() const;

  /// May wait. Throws `user_error`.
  std::optional<std::vector<std::string>> next();
  /// From any thread: makes a `next` that waits return.
  void interrupt() const;

 private:
  int descriptor() const { return file_ ? file_.fd() : STDIN_FILENO; }
  line_reader open_lines(std::optional<long> offset) const;

  lists lists_;
  std::vector<std::size_t> positions_;
  bool exhausted_;

  file file_;
  file interrupt_;
  std::string name_ = "the standard input";
  bool nul_separated_;
  std::optional<line_reader> lines_;
};

}  // namespace bulkhead::tools

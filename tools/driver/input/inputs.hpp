#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/driver/input/input_file.hpp"
#include "tools/driver/input/input_list.hpp"

namespace bulkhead::tools {

/// A list as the command line gives it.
struct given_list {
  /// Its file; otherwise it is `words`.
  std::optional<std::string> path{};
  std::vector<std::string> words{};
  /// It goes in step with the list before it.
  bool is_linked = false;
};

/// Takes what follows `:::`, `::::` and their forms with `+` out of `words`, which leaves the
/// command, and appends it to `lists`.
void split_off_lists(std::vector<std::string>& words, std::vector<given_list>& lists);

/// The inputs of `map`: every combination of its lists, the last varying fastest. The first list is
/// read as it is needed, and the others are kept in memory. Throws `user_error`.
class inputs {
 public:
  /// There is at least one list.
  inputs(std::vector<given_list> given, input_format format);

  bool reads_terminal() const;
  /// Before anything is read. Nothing for a pipe, a very large file, or one with a mistake in it.
  std::optional<std::size_t> count() const;

  /// Waits for the first row of each table. Nothing if one has none.
  std::optional<columns> start();
  void allow_ragged_rows();
  /// Appends the values of the next input. May wait. False at the end.
  bool read(std::vector<std::string>& values);
  /// From any thread: makes a call that waits return.
  void interrupt() const;

 private:
  /// Lists that go in step.
  struct factor {
    std::size_t first;
    std::size_t end;
    input_rows rows{};
    std::size_t at = 0;
  };

  std::optional<std::size_t> count_of(std::size_t list) const;
  bool read_in_step(const factor& linked, std::vector<std::string>& values);
  bool advance();

  std::vector<given_list> given_;
  input_format format_;
  /// Null for a list of words.
  std::vector<std::unique_ptr<input_file>> files_;
  std::deque<input_list> lists_;
  std::vector<factor> factors_;
  /// The current row of the first factor.
  std::vector<std::string> leading_;
  bool is_loaded_ = false;
};

}  // namespace bulkhead::tools

#pragma once

#include <deque>
#include <exception>
#include <optional>

#include "tools/driver/input/command_template.hpp"
#include "tools/driver/input/inputs.hpp"

namespace bulkhead::tools {

/// Deals inputs out to jobs. The groups depend on the inputs alone, never on when they arrive.
class input_groups {
 public:
  /// Each group has up to `most` inputs, and no more than fit into `command`. With `spread`, the
  /// last ones are shared out among that many jobs.
  input_groups(inputs& from, const command_template& command, std::size_t most,
               std::optional<std::size_t> spread);

  /// May wait. Throws `user_error` for a bad input, after the groups of those before it.
  std::optional<input_rows> next();

 private:
  bool read_one();
  void add(std::span<std::string> row);
  void close_group();
  void share_out_the_rest();

  inputs& from_;
  const command_template& command_;
  std::size_t most_;
  std::optional<std::size_t> spread_;
  command_size room_;

  std::vector<std::string> row_;
  input_rows open_;
  command_size open_size_;
  std::deque<input_rows> closed_;
  bool is_over_ = false;
  std::exception_ptr mistake_;
};

}  // namespace bulkhead::tools

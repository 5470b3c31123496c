#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "tools/driver/input/placeholder.hpp"
#include "tools/driver/input/shell_context.hpp"

namespace bulkhead::tools {

inline constexpr const char* default_shell = "/bin/sh";

/// What the placeholders of one job stand for. The numbers count from 1.
struct job_values {
  const input_rows& inputs;
  std::size_t number = 1;
  std::size_t slot = 1;
};

/// In bytes, for the kernel's two limits.
struct command_size {
  std::size_t in_all = 0;
  /// The part that may end up in one argument, such as a script.
  std::size_t in_one = 0;
};

/// Words with placeholders: a command, or paths. Throws `user_error`.
class command_template {
 public:
  struct style {
    /// The words are a script for it, to which inputs are passed as variables and never as text.
    std::optional<std::string> shell{};
    /// With no placeholder, the inputs become the last arguments.
    bool appends = true;
    /// A word with an input in it is repeated for each row.
    bool repeats = false;
  };

  command_template(const std::vector<std::string>& words, const placeholder_syntax& syntax,
                   const style& how);
  /// Any number of paths, each repeated for every input.
  static command_template of_paths(const std::vector<std::string>& paths,
                                   const placeholder_syntax& syntax);
  /// The input itself is the script.
  static command_template of_input_as_script(const std::string& shell);

  bool uses(placeholder::meaning what) const;
  std::vector<std::string> expand(const job_values& job) const;

  /// No less than the command takes without inputs, and than each row adds to that.
  command_size fixed_size() const;
  command_size size_for(std::span<const std::string> row) const;

 private:
  struct piece {
    std::string text{};
    std::optional<placeholder> slot{};
    shell_context::quoting quoting = shell_context::quoting::none;
  };
  struct word {
    std::vector<piece> pieces{};
    bool repeats = false;
  };
  class scope;

  static word parse_word(std::string_view text, const placeholder_syntax& syntax);
  void compile_script(std::string_view script, const placeholder_syntax& syntax, const style& how);
  std::vector<std::string> expand_script(const job_values& job) const;

  std::optional<std::string> shell_;
  /// The arguments; or the script, in stretches that include the spaces between its words.
  std::vector<word> words_;
};

}  // namespace bulkhead::tools

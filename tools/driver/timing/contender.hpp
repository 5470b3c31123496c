#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "tools/common/command_line.hpp"

namespace bulkhead::tools {

/// One command line to time, with the untimed ones around it. Those may be empty.
struct contender {
  std::string line;
  std::string setup{};
  std::string prepare{};
  std::string cleanup{};
  /// The values that have been filled in, and those of them that `line` does not show.
  std::map<std::string, std::string> parameters{};
  std::map<std::string, std::string> unseen{};

  /// The line, and whatever else tells it from its siblings, as in "make (cc = clang)".
  std::string name() const;
  /// The same, printable and with the line cut to this width.
  std::string short_name(std::size_t columns) const;
  /// Whether any of its lines has an `{n}` that is not the shell's own `${n}`.
  bool has_ladder() const;
  contender at(std::optional<std::size_t> n) const;
};

/// The options that turn the operands of `measure` into contenders.
class contender_options {
 public:
  void add_to(command_line& line);
  /// `command_line` gives an option one value, so this makes one word of the two after each -L.
  static std::vector<std::string> with_lists_joined(const std::vector<std::string>& given);

  /// Each line with each combination of values, in hyperfine's order.
  std::vector<contender> contenders(const std::vector<std::string>& lines) const;

 private:
  void add_list(const std::string& text);

  std::vector<std::string> setups_;
  std::vector<std::string> prepares_;
  std::vector<std::string> cleanups_;
  std::vector<std::pair<std::string, std::vector<std::string>>> lists_;
};

}  // namespace bulkhead::tools

#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <bulkhead/outcome.hpp>

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace bulkhead::tools {

/// Options of another tool that a command lacks, or that mean something else in it.
struct foreign_option {
  /// With spaces between them: "-L --max-lines".
  std::string_view names;
  /// Our way, or that there is none.
  std::string_view answer;
};

/// The options of one command, parsed by CLI11, whose header only this class pays for. Wrong ones
/// throw a `user_error` that quotes the value and shows a valid one.
class command_line {
 public:
  using duration = std::chrono::nanoseconds;

  /// `usage` and `epilogue` stand before and after the options in the help.
  command_line(std::string usage, std::string epilogue);
  ~command_line();

  /// The options that are declared from now on stand under this title in the help.
  void group(std::string title = "Options") { group_ = std::move(title); }
  /// These, by their long names, come first in the help, and are all that -h shows.
  void common(std::vector<std::string> names) { common_ = std::move(names); }
  /// What to say to someone who types one of `tool`'s options. For a letter that this command has
  /// too, it is said if the value is wrong. The table must outlive this object.
  void answer_for(std::string_view tool, std::span<const foreign_option> table);

  void flag(const std::string& names, bool& target, const std::string& help);
  /// A flag that may have a value after '='. Without one, `target` becomes `implied`.
  void flag(const std::string& names, std::optional<std::string>& target,
            const std::string& implied, const std::string& help);
  void text(const std::string& names, const std::string& placeholder, const std::string& help,
            const std::function<void(const std::string&)>& take);
  void path(const std::string& names, std::string& target, const std::string& help);
  void paths(const std::string& names, std::vector<std::string>& target, const std::string& help);
  void count(const std::string& names, std::optional<std::size_t>& target, std::size_t least,
             const std::string& help);
  void size(const std::string& names, std::optional<std::size_t>& target, const std::string& help);
  void time(const std::string& names, std::optional<duration>& target, const std::string& help,
            bool may_be_zero = false);
  /// At least 1 MiB; also as a percentage of what this process may use, which `share` is then set
  /// to.
  void memory_size(const std::string& names, std::optional<std::size_t>& target,
                   const std::string& help, std::optional<double>* share = nullptr);
  void memory_cap(std::optional<std::size_t>& target);
  void mechanism_choice(mechanism& target);

  /// Returns the operands; nothing if it printed the help instead. With `operands_end_options`,
  /// everything from the first operand on is left alone, as it is after `--`.
  std::optional<std::vector<std::string>> parse(const std::vector<std::string>& arguments,
                                                bool operands_end_options);

 private:
  bool needs_next_argument(const std::string& option);
  [[noreturn]] void refuse(const std::string& name, const std::string& argument) const;
  /// Empty if no table has it.
  std::string answer_to(const std::string& name) const;
  std::string help(bool is_brief) const;

  std::string usage_;
  std::string epilogue_;
  std::unique_ptr<CLI::App> app_;
  std::string group_ = "Options";
  std::vector<std::pair<std::string, const CLI::Option*>> grouped_;
  std::vector<std::string> common_;
  std::vector<std::pair<std::string_view, std::span<const foreign_option>>> foreign_;
  std::string typed_letters_;
};

std::size_t parse_count(const std::string& text, std::size_t least);

}  // namespace bulkhead::tools

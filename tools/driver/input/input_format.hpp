#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <string>

namespace bulkhead::tools {

/// The kernel's limit.
inline constexpr std::size_t longest_argument = (std::size_t{128} << 10U) - 1;

/// What --colsep names.
struct column_separator {
  /// Empty for any run of spaces and tabs.
  std::string text;
};

/// How the lists of `map` are written.
struct input_format {
  /// What ends an item, if not a line end.
  std::optional<char> delimiter{};
  std::optional<column_separator> separator{};
  bool is_csv = false;
  bool has_header = false;
  /// Hears of what can be read, but perhaps not as it was meant.
  std::function<void(const std::string&)> notice = [](const std::string& /*text*/) {};

  bool is_table() const { return separator || is_csv || has_header; }
};

/// Both understand `\t`, `\0`, `\x1f` and so on. They throw `user_error`.
char parse_delimiter(const std::string& text);
column_separator parse_separator(const std::string& text);

}  // namespace bulkhead::tools

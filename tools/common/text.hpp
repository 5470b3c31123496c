#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include <nlohmann/json.hpp>

namespace bulkhead::tools {

bool is_utf8(std::string_view bytes);

/// Safe to show on one line of a terminal: controls and stray bytes become `\n`, `\x1b` and so on.
std::string printable(std::string_view bytes);

/// The columns that printable text takes, and as much of it as fits into `columns`.
std::size_t display_width(std::string_view text);
std::string shortened(std::string_view text, std::size_t columns);

/// One word that a POSIX shell reads back as these bytes.
std::string shell_quoted(std::string_view word);
std::string joined(const std::vector<std::string>& words, std::string_view separator = " ");

std::string to_base64(std::string_view bytes);
/// Passes over whatever is not a digit of base 64.
std::string from_base64(std::string_view text);

/// The candidate that `word` is probably a slip for; empty if none is close.
std::string closest(std::string_view word, const std::vector<std::string>& candidates);

/// One line of JSON Lines, with its newline. Bytes that are not UTF-8 are replaced.
std::string json_line(const nlohmann::ordered_json& row);

template <class T>
nlohmann::ordered_json or_null(const std::optional<T>& value) {
  return value ? nlohmann::ordered_json(*value) : nlohmann::ordered_json{};
}

}  // namespace bulkhead::tools

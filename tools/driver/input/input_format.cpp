#include "tools/driver/input/input_format.hpp"

#include <cctype>
#include <charconv>

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

/// Takes the escape that `rest` begins with, after its backslash.
std::optional<char> take_escape(std::string_view& rest) {
  constexpr std::string_view letters = "abfnrtv";
  constexpr std::string_view meanings = "\a\b\f\n\r\t\v";
  const char sign = rest.front();
  const auto letter = letters.find(sign);
  if (letter != letters.npos || std::isalnum(static_cast<unsigned char>(sign)) == 0) {
    rest.remove_prefix(1);
    return letter != letters.npos ? meanings[letter] : sign;
  }
  const auto digits = rest.substr(0, 3).substr(sign == 'x' ? 1 : 0);
  unsigned char code = 0;
  const auto [end, error] =
      std::from_chars(digits.data(), digits.data() + digits.size(), code, sign == 'x' ? 16 : 8);
  if (error != std::errc{}) return std::nullopt;
  rest.remove_prefix(static_cast<std::size_t>(end - rest.data()));
  return static_cast<char>(code);
}

std::optional<std::string> unescaped(std::string_view rest) {
  std::string bytes;
  while (!rest.empty()) {
    std::optional next = rest.front();
    rest.remove_prefix(1);
    if (next == '\\' && !rest.empty()) next = take_escape(rest);
    if (!next) return std::nullopt;
    bytes += *next;
  }
  return bytes;
}

/// GNU parallel would take it for one.
bool looks_like_a_pattern(std::string_view text) {
  const bool repeats = text.size() > 1 && (text.ends_with('+') || text.ends_with('*')) &&
                       text[text.size() - 2] != '\\' && text[text.size() - 2] != text.back();
  return repeats || (text.size() > 2 && text.starts_with('[') && text.ends_with(']'));
}

}  // namespace

char parse_delimiter(const std::string& text) {
  const auto bytes = unescaped(text);
  if (!bytes || bytes->size() != 1) {
    throw user_error{"'" + text + "' is not one byte; write it like , or '\\t'"};
  }
  return bytes->front();
}

column_separator parse_separator(const std::string& text) {
  if (text == " +" || text == "\\s" || text == "\\s+") return {};
  const auto bytes = unescaped(text);
  if (!bytes || bytes->empty() || looks_like_a_pattern(text)) {
    throw user_error{"'" + text +
                     "' is not plain text; write it like , or '\\t', or ' +' for any blanks"};
  }
  return {*bytes};
}

}  // namespace bulkhead::tools

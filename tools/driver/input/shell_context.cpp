#include "tools/driver/input/shell_context.hpp"

#include <algorithm>
#include <utility>

namespace bulkhead::tools {

std::size_t shell_context::enter(quoting inner, std::size_t length) {
  open_.push_back(inner);
  return length;
}

std::size_t shell_context::leave(std::size_t length) {
  if (open_.size() > 1) open_.pop_back();
  return length;
}

std::size_t shell_context::advance(std::string_view rest) {
  const char next = rest.front();
  const bool at_word_start =
      std::exchange(at_word_start_, std::string_view{" \t\n;&|("}.find(next) != rest.npos);
  if (current() == quoting::single) return next == '\'' ? leave() : 1;
  if (current() == quoting::comment) return next == '\n' ? leave() : 1;
  if (next == '\\') return std::min<std::size_t>(2, rest.size());
  if (current() == quoting::escaping) return next == '\'' ? leave() : 1;
  if (rest.starts_with("$((")) {
    enter(quoting::arithmetic, 0);  // One for each parenthesis.
    return enter(quoting::arithmetic, 3);
  }
  if (rest.starts_with("$(")) {
    at_word_start_ = true;
    return enter(quoting::none, 2);
  }
  if (rest.starts_with("${") || rest.starts_with("$$")) return 2;  // ${1} is the shell's own.
  if (next == '`') return current() == quoting::backticks ? leave() : enter(quoting::backticks, 1);
  if (current() == quoting::twofold) return next == '"' ? leave() : 1;
  return advance_in_code(rest, at_word_start);
}

std::size_t shell_context::advance_in_code(std::string_view rest, bool at_word_start) {
  const bool in_arithmetic = current() == quoting::arithmetic;
  if (is_like_bash_ && !in_arithmetic) {
    if (rest.starts_with("<<<")) return 3;
    if (rest.starts_with("$'")) return enter(quoting::escaping, 2);
  }
  lost_ = lost_ || (!in_arithmetic && rest.starts_with("<<")) ||
          (at_word_start && open_.size() > 1 && rest.starts_with("case "));
  switch (rest.front()) {
    case '\'':
      return in_arithmetic ? 1 : enter(quoting::single, 1);
    case '"':
      return in_arithmetic ? 1 : enter(quoting::twofold, 1);
    case '#':
      return at_word_start && !in_arithmetic ? enter(quoting::comment, 1) : 1;
    case '(':
      return enter(in_arithmetic || rest.starts_with("((") ? quoting::arithmetic : quoting::none,
                   1);
    case ')':
      return current() == quoting::backticks ? 1 : leave();
    default:
      return 1;
  }
}

}  // namespace bulkhead::tools

#include "actors/nodes/node_error.hpp"

#include <utility>

namespace bulkhead::internal {

std::string last_words(std::string_view text) {
  if (text.size() > longest_words) {
    text.remove_prefix(text.size() - longest_words);
    // Whole lines, unless that leaves nothing.
    const auto next_line = text.find('\n');
    if (next_line < text.find_last_not_of("\r\n")) text.remove_prefix(next_line);
  }
  std::string line;
  bool is_between_lines = false;
  for (const char one : text) {
    if (one == '\n' || one == '\r') {
      is_between_lines = !line.empty();
      continue;
    }
    if (std::exchange(is_between_lines, false)) line += " / ";
    line += one == '\t' ? ' ' : (one < ' ' || one > '~' ? '?' : one);
  }
  return line;
}

}  // namespace bulkhead::internal

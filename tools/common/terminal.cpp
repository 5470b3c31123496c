#include "tools/common/terminal.hpp"

#include <sys/ioctl.h>

#include <array>
#include <cstdlib>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

}  // namespace

terminal::terminal(int fd)
    : fd_{fd},
      is_terminal_{::isatty(fd) == 1 && variable("TERM") != "dumb"},
      has_colour_{is_terminal_ && variable("NO_COLOR").empty()} {}

std::size_t terminal::columns() const {
  winsize size{};
  return ::ioctl(fd_, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

std::string terminal::paint(tone how, std::string_view text) const {
  static constexpr std::array codes{"\x1b[32m", "\x1b[31m", "\x1b[33m", "\x1b[1m"};
  if (!has_colour_) return std::string{text};
  return codes.at(static_cast<std::size_t>(how)) + std::string{text} + "\x1b[0m";
}

void status_line::draw(const std::string& text) {
  if (!screen_ || text == shown_) return;
  // A job in the background must not draw over what the user is doing.
  const pid_t foreground = ::tcgetpgrp(STDERR_FILENO);
  if (foreground > 0 && foreground != ::getpgrp()) return;
  write_all(STDERR_FILENO, '\r' + text + "\x1b[K");
  shown_ = text;
}

void status_line::say(std::string_view text) {
  if (screen_) draw(shortened(printable(text), screen_.columns() - 1));
}

void status_line::clear() {
  if (!std::exchange(shown_, {}).empty()) write_all(STDERR_FILENO, "\r\x1b[K");
}

std::string table::render(std::string_view indent) const {
  const auto spans = [&](const auto& row, std::size_t column) {
    return column + 1 == row.size() && row.size() < alignments_.size();
  };
  std::vector<std::size_t> widths(alignments_.size());
  for (const auto& row : rows_) {
    for (std::size_t column = 0; column < row.size() && !spans(row, column); ++column) {
      widths[column] = std::max(widths[column], display_width(row[column]));
    }
  }
  std::string text;
  for (const auto& row : rows_) {
    std::string line{indent};
    for (std::size_t column = 0; column < row.size(); ++column) {
      const auto& cell = row[column];
      const std::string gap(spans(row, column) ? 0 : widths[column] - display_width(cell), ' ');
      line += (alignments_[column] == 'r' ? gap + cell : cell + gap) + "  ";
    }
    text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
  }
  return text;
}

}  // namespace bulkhead::tools

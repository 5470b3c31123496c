#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace bulkhead::tools {

enum class tone : std::uint8_t { good, bad, warning, strong };

/// What one of the standard streams can show.
class terminal {
 public:
  explicit terminal(int fd);

  /// It is a terminal that understands control codes.
  explicit operator bool() const { return is_terminal_; }
  std::size_t columns() const;
  /// Coloured, unless this is no terminal or `NO_COLOR` is set.
  std::string paint(tone how, std::string_view text) const;

 private:
  int fd_;
  bool is_terminal_;
  bool has_colour_;
};

/// A line at the bottom of stderr that is drawn over. Off a terminal it is never shown.
class status_line {
 public:
  status_line() = default;
  status_line(const status_line&) = delete;
  status_line& operator=(const status_line&) = delete;
  ~status_line() { clear(); }

  const terminal& screen() const { return screen_; }
  /// `text` must be narrower than the screen.
  void draw(const std::string& text);
  /// Draws plain text, cut to fit.
  void say(std::string_view text);
  void clear();

 private:
  terminal screen_{2};
  std::string shown_;
};

/// Columns of printable text, aligned. The first row is the heading.
class table {
 public:
  /// `alignments` has an 'l' or an 'r' for each column.
  table(std::string_view alignments, std::vector<std::string> heading)
      : alignments_{alignments}, rows_{std::move(heading)} {}

  /// The last cell of a row that is short spans the remaining columns.
  void add(std::vector<std::string> row) { rows_.push_back(std::move(row)); }
  std::string render(std::string_view indent = "  ") const;

 private:
  std::string_view alignments_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace bulkhead::tools

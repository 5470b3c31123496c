#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "tools/driver/input/input_format.hpp"
#include "tools/driver/job/input_rows.hpp"

namespace bulkhead::tools {

/// Makes rows of cells out of lines. Empty rows are skipped, and the others must be as wide as the
/// first. Throws `user_error`, naming the line.
///
/// libcsv would either refuse `5" disk` or accept a quote that is never closed, and it can neither
/// find the separator nor take a longer one.
class table_reader {
 public:
  using row = std::vector<std::string>;
  /// Gives every line, blank ones too, without its end.
  using line_source = std::function<std::optional<std::string>()>;

  table_reader(line_source lines, std::string name, input_format format)
      : lines_{std::move(lines)}, name_{std::move(name)}, format_{std::move(format)} {}

  /// Reads as far as the first row of values. Nothing if there is none.
  const std::optional<columns>& start();
  /// For a command that takes whatever cells there are. A header or CSV promises more.
  void allow_ragged_rows() { may_be_ragged_ = !format_.is_csv && !format_.has_header; }
  std::optional<row> next();

  /// Where the last row began, and how many empty ones have been skipped.
  std::string position() const;
  std::size_t empty_rows() const { return empty_rows_; }

 private:
  std::optional<std::string> next_line();
  std::optional<row> next_cells();
  bool choose_separator(const std::string& line);
  row split_plain(std::string_view line);
  row split_csv(std::string line);
  std::string take_quoted(std::string& line, std::size_t& at);
  std::size_t after_padding(const std::string& line, std::size_t at) const;
  columns columns_named_by(row header);
  void fit(row& cells) const;

  line_source lines_;
  std::string name_;
  input_format format_;
  bool has_started_ = false;
  bool may_be_ragged_ = false;
  bool is_separator_a_guess_ = false;
  /// The header has a space after each separator, so the cells' first spaces are not theirs.
  bool is_padded_ = false;
  bool has_noted_quotes_ = false;
  bool has_noted_encoding_ = false;
  std::optional<columns> columns_;
  std::optional<row> first_;
  std::size_t line_ = 0;
  std::size_t row_line_ = 0;
  std::size_t empty_rows_ = 0;
};

}  // namespace bulkhead::tools

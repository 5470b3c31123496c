#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/common/line_reader.hpp"
#include "tools/driver/input/table_reader.hpp"

namespace bulkhead::tools {

/// One list of inputs, read once: a file, or the words after a `:::`. Throws `user_error`.
class input_list {
 public:
  input_list(byte_source bytes, const std::string& name, const input_format& format);
  /// `words` must outlive it.
  input_list(const std::vector<std::string>& words, const std::string& name, input_format format);
  input_list(const input_list&) = delete;
  input_list& operator=(const input_list&) = delete;

  /// Only a table has to be read for this. Nothing if it has no rows.
  std::optional<columns> start() { return table_ ? table_->start() : columns{}; }
  void allow_ragged_rows() {
    if (table_) table_->allow_ragged_rows();
  }
  /// Appends the next row's values. False at the end.
  bool read(std::vector<std::string>& values);

  const std::string& name() const { return name_; }
  /// Where the last row was, and how many empty ones have been skipped.
  std::string position() const;
  std::size_t empty_rows() const;

 private:
  std::optional<std::string> next_item();

  std::string name_;
  /// Set for a list of lines.
  std::function<void(const std::string&)> notice_;
  std::span<const std::string> words_;
  std::optional<line_reader> lines_;
  std::optional<table_reader> table_;
  std::size_t items_ = 0;
};

}  // namespace bulkhead::tools

#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

namespace bulkhead::tools {

/// Some inputs of `map`. Each is a row, with a value from every list and column. They lie end to
/// end, since -X handles millions.
struct input_rows {
  std::vector<std::string> values{};
  /// For each row, the index after its last value.
  std::vector<std::size_t> ends{};

  std::size_t size() const { return ends.size(); }
  std::size_t start_of(std::size_t row) const { return row == 0 ? 0 : ends[row - 1]; }
  std::span<const std::string> operator[](std::size_t row) const {
    return {values.data() + start_of(row), values.data() + ends[row]};
  }

  /// Takes the values out of `row`.
  void take(std::span<std::string> row) {
    for (auto& value : row) values.push_back(std::move(value));
    ends.push_back(values.size());
  }
  void take(input_rows& from, std::size_t row) {
    take({from.values.data() + from.start_of(row), from.values.data() + from.ends[row]});
  }
};

/// What every row holds.
struct columns {
  std::size_t count = 1;
  /// One for each column, if there is a header.
  std::vector<std::string> names{};
  /// For messages: the line that showed how many a table has; empty if there is no table.
  std::string origin{};
};

}  // namespace bulkhead::tools

#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace test {

/// One level for each factor, each counted from 0.
using row = std::vector<std::size_t>;

/// Every row, where factor `i` has `levels[i]` levels.
std::vector<row> all_rows(const std::vector<std::size_t>& levels);

/// A few of `rows` in which every `strength` levels that occur together in any of `rows` still do.
/// The seed chooses among the many such selections.
std::vector<row> covering(std::vector<row> rows, std::size_t strength, std::uint32_t seed);

}  // namespace test

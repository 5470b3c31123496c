#include "tests/combinations/covering.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <random>

namespace test {
namespace {

/// Gives each interaction, which is a few factors with a level for each, a number of its own.
class interaction_table {
 public:
  explicit interaction_table(std::size_t strength) : strength_{strength} {}

  std::size_t size() const { return numbers_.size(); }

  std::vector<std::size_t> interactions_in(const row& levels) {
    std::vector<std::size_t> found;
    for (unsigned factors = 0; factors < 1U << levels.size(); ++factors) {
      if (static_cast<std::size_t>(std::popcount(factors)) != strength_) continue;
      found.push_back(numbers_.try_emplace(key_of(levels, factors), size()).first->second);
    }
    return found;
  }

 private:
  /// Four bits for each factor, which are 0 if it takes no part.
  static std::uint64_t key_of(const row& levels, unsigned factors) {
    std::uint64_t key = 0;
    for (const auto level : levels) {
      key = key << 4U | ((factors & 1U) != 0 ? level + 1 : 0);
      factors >>= 1U;
    }
    return key;
  }

  std::size_t strength_;
  std::map<std::uint64_t, std::size_t> numbers_;
};

}  // namespace

std::vector<row> all_rows(const std::vector<std::size_t>& levels) {
  std::vector<row> rows(1);
  for (const auto count : levels) {
    std::vector<row> longer;
    for (const auto& start : rows) {
      for (std::size_t level = 0; level < count; ++level) {
        longer.emplace_back(start).push_back(level);
      }
    }
    rows = std::move(longer);
  }
  return rows;
}

std::vector<row> covering(std::vector<row> rows, std::size_t strength, std::uint32_t seed) {
  if (rows.empty() || strength >= rows.front().size()) return rows;
  std::ranges::shuffle(rows, std::mt19937{seed});
  interaction_table table{strength};
  std::vector<std::vector<std::size_t>> interactions;
  interactions.reserve(rows.size());
  for (const auto& one : rows) interactions.push_back(table.interactions_in(one));

  // Greedy: the rows that add the most come first.
  std::vector<char> is_covered(table.size());
  const auto is_new = [&](std::size_t interaction) { return is_covered[interaction] == 0; };
  std::vector<row> chosen;
  for (auto gain = std::ssize(interactions.front()); gain > 0; --gain) {
    for (std::size_t at = 0; at < rows.size(); ++at) {
      if (std::ranges::count_if(interactions[at], is_new) < gain) continue;
      for (const auto interaction : interactions[at]) is_covered[interaction] = 1;
      chosen.push_back(rows[at]);
    }
  }
  return chosen;
}

}  // namespace test

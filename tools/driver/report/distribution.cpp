#include "tools/driver/report/distribution.hpp"

#include <algorithm>
#include <cmath>

namespace bulkhead::tools::reporting {

distribution::distribution(const std::vector<double>& edges) {
  for (std::size_t at = 1; at < edges.size(); ++at) bins_.push_back({edges[at - 1], edges[at]});
}

void distribution::add(double value, bool stopped) {
  auto& bin = *std::ranges::upper_bound(bins_, value, {}, &histogram_bin::to);
  ++bin.count;
  if (stopped) ++bin.stopped;
  constexpr double slivers_per_doubling = 70;
  const auto place = std::floor(std::log2(std::max(value, 1e-9)) * slivers_per_doubling);
  auto& thin = slivers_[static_cast<int>(place)];
  ++thin.count;
  thin.most = std::max(thin.most, value);
  ++count_;
  total_ += value;
  most_ = std::max(most_, value);
}

double distribution::quantile(double share) const {
  std::uint64_t passed = 0;
  for (const auto& [place, thin] : slivers_) {
    passed += thin.count;
    if (static_cast<double>(passed) >= share * static_cast<double>(count_)) return thin.most;
  }
  return most_;
}

std::vector<histogram_bin> distribution::histogram() const {
  std::vector used(std::ranges::find_if(bins_, &histogram_bin::count), bins_.end());
  while (!used.empty() && used.back().count == 0) used.pop_back();
  return used;
}

}  // namespace bulkhead::tools::reporting

#pragma once

#include <cstdint>
#include <map>
#include <vector>

namespace bulkhead::tools::reporting {

/// The values from `from` up to, but without, `to`.
struct histogram_bin {
  double from = 0;
  double to = 0;
  std::uint64_t count = 0;
  /// Those of them that are only lower bounds, since the job was stopped.
  std::uint64_t stopped = 0;
};

/// How values are spread, in memory that does not grow with their number.
class distribution {
 public:
  /// `edges` ascend from 0 to above every value.
  explicit distribution(const std::vector<double>& edges);

  void add(double value, bool stopped);

  std::uint64_t count() const { return count_; }
  double total() const { return total_; }
  double most() const { return most_; }
  /// A value that was seen, at most 1% above the true one.
  double quantile(double share) const;
  /// From the first bin that is used to the last.
  std::vector<histogram_bin> histogram() const;

 private:
  struct sliver {
    std::uint64_t count = 0;
    double most = 0;
  };

  std::vector<histogram_bin> bins_;
  std::map<int, sliver> slivers_;
  std::uint64_t count_ = 0;
  double total_ = 0;
  double most_ = 0;
};

}  // namespace bulkhead::tools::reporting

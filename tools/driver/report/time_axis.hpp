#pragma once

#include <string>
#include <utility>
#include <vector>

namespace bulkhead::tools::reporting {

/// Maps moments to places, leaving out the long pauses of a batch that was resumed, which would
/// squeeze its jobs into slivers.
class time_axis {
 public:
  using span = std::pair<double, double>;

  /// `busy` is when something ran, in any order, and is not empty.
  time_axis(std::vector<span> busy, double left, double right);

  double place(double moment) const;
  bool has_pauses() const { return !pauses_.empty(); }
  /// The grid between two heights, with labels below it, and those of the pauses above.
  std::string to_svg(double top, double bottom) const;

 private:
  double first_ = 0;
  std::vector<span> pauses_;
  double length_ = 0;
  double left_;
  double right_;
};

}  // namespace bulkhead::tools::reporting

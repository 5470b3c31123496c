#pragma once

#include <vector>

#include "libcore/os/descriptors.hpp"
#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// What commands take over from the host besides its `process_environment`. See
/// `runtime_options::pass_through`.
class pass_through {
 public:
  /// Nothing, beyond what sharing a terminal needs.
  pass_through() = default;
  /// What a program executed now would inherit. Throws if descriptors run out.
  static pass_through capture();

  const std::vector<numbered_file>& files() const { return files_; }
  /// Fills in a command's process group and the signals that it ignores.
  void apply_to(launch_order& command, bool shares_terminal) const;

 private:
  std::vector<numbered_file> files_;
  std::vector<int> ignored_signals_;
  bool may_join_group_ = true;
};

}  // namespace bulkhead::internal

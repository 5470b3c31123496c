#pragma once

#include <sys/resource.h>

#include <memory>
#include <string>
#include <vector>

#include <bulkhead/command.hpp>

#include "libcore/process/call_script.hpp"
#include "libcore/worker/birth.hpp"

namespace bulkhead::internal {

/// Starts a plain command without a copy of the spawner, which would cost half as much again as a
/// small program does. It does what `be_born` would, in the same order, and knows only success: at
/// any mishap the child gives up before the program runs, and a forked worker finds out what it
/// was.
///
/// It must live until the child has been reaped.
class direct_start {
 public:
  /// Null if this worker has to be forked.
  static std::unique_ptr<direct_start> attempt(const worker_setup& prepared,
                                               const inheritance& inherited);

  pid_t child() const { return child_; }

  // Once the child has been reaped.
  bool gave_up() const { return script_.gave_up(); }
  /// Where Bulkhead's own time ends and the command's begins, if it got that far.
  std::optional<time_point> executed_at() const;
  /// What the kernel has booked to the child although it is not the command's.
  process_totals overhead() const;

 private:
  void set_variable(const std::string& name, const std::string& value);
  void take_environment(const command& job, const launch_order& launch);
  void root_a_tree(const inheritance& inherited);
  void take_descriptors(const std::vector<unique_fd>& files, const inheritance& inherited);
  void take_signals(const launch_order& launch);
  void execute(std::vector<std::string> argv);

  call_script script_;
  pid_t child_ = -1;
  std::vector<std::string> argv_;
  std::vector<std::string> environment_;
  std::vector<std::string> candidates_;
  std::vector<const char*> argv_pointers_;
  std::vector<const char*> environment_pointers_;
  /// Written by the child.
  timespec executed_at_{};
  rusage spent_{};
};

}  // namespace bulkhead::internal

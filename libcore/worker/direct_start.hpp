#pragma once

#include <sys/resource.h>

#include <memory>
#include <string>
#include <vector>

#include <bulkhead/command.hpp>

#include "libcore/process/call_script.hpp"
#include "libcore/worker/birth.hpp"

namespace bulkhead::internal {

/// Starts a plain command without a fork of the spawner, which would add half to the cost of a
/// small program. The child takes the steps that birth.cpp lists. It cannot report an error: if a
/// step fails, it gives up before the program runs, and a forked worker then finds the cause.
///
/// This object must live until the child has been reaped.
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
  void execute(std::vector<std::string> argv);

  call_script script_;
  pid_t child_ = -1;
  std::vector<std::string> argv_;
  std::vector<std::string> environment_;
  std::vector<std::string> candidates_;
  std::vector<char*> argv_pointers_;
  std::vector<char*> environment_pointers_;
  /// Written by the child.
  timespec executed_at_{};
  rusage spent_{};
};

}  // namespace bulkhead::internal

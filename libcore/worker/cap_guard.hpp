#pragma once

#include <cstddef>
#include <optional>

#include "libcore/process/memory.hpp"
#include "libcore/wire/channel.hpp"

namespace bulkhead::internal {

/// A worker's own check on its cap. The spawner enforces the cap; this makes sure that the verdict
/// is reached before a result is sent, so that the next item never takes the blame.
class cap_guard {
 public:
  /// Watches nothing.
  cap_guard() = default;

  /// `baseline` is the memory inherited from the spawner; `oom_counter` belongs to a v1 cgroup, or
  /// is -1. From now on a failed allocation ends this process with `words` saying so.
  cap_guard(std::size_t cap, mechanism how, std::size_t baseline, int oom_counter,
            last_words& words);

  /// For the spawner: does once what would cost every worker page faults.
  static void prepare();

  /// For a worker that is about to crash, abort or exit, as C code tends to when it meets
  /// `RLIMIT_DATA` as a null pointer. Safe in a signal handler.
  static void note_allocation_error();

  bool active() const { return cap_.has_value(); }

  /// Call before the user's code and again after it. Cheap.
  void forget_allocation_errors() const;
  void exit_on_allocation_error() const;

  /// Takes a few microseconds.
  void exit_if_over_cap();

 private:
  bool over_sampled_cap();

  std::optional<std::size_t> cap_;
  mechanism how_ = mechanism::none;
  std::size_t baseline_ = 0;
  int oom_counter_ = -1;
  process_totals last_{};
};

}  // namespace bulkhead::internal

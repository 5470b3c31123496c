#pragma once

#include <unordered_map>

#include "actors/placement/decision.hpp"
#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

/// How one run's items have fared on each machine. A machine that fails everything does so quickly,
/// and would take most of the work. So it is rested: it gets no items for a while.
class machine_history {
 public:
  /// Sets `is_resting` and `history_bit`. Beyond 64 machines, some have to share a bit.
  void mark(std::span<machine> all, time_point now);
  bool has_rested_any() const { return rested_ > 0; }

  /// Returns whether that machine had been rested.
  bool note_success(node_name where);
  void note_failure(node_name where, time_point now);
  /// `failed_on` with one more machine. An item that has failed on all of them goes round again.
  std::uint64_t with_failure(std::uint64_t failed_on, node_name where,
                             std::span<const machine> all);

  struct rest {
    node_name name;
    std::size_t failures_in_a_row;
  };
  /// Rests the machines that fail everything while others succeed, and returns them. After its
  /// rest a machine gets one item at a time, until one succeeds. Each failure doubles the rest.
  std::vector<rest> rest_failing_machines(time_point now);

 private:
  struct record {
    node_name name;
    std::uint64_t bit = 0;
    std::size_t successes = 0;
    std::size_t failures = 0;
    std::size_t failures_in_a_row = 0;
    /// These two are values of `outcomes_`, not times.
    std::size_t last_success_at = 0;
    std::size_t failing_since = 0;
    /// Zero unless it has been rested since its last success.
    duration pause{};
    time_point rests_until{};
  };

  record& record_of(node_name where);
  bool fails_alone(const record& suspect) const;

  /// By the address of the name, which is the same for equal names.
  std::unordered_map<const std::string*, record> records_;
  std::size_t outcomes_ = 0;
  std::size_t rested_ = 0;
  /// Machines that are not rested, but have failed often enough in a row that they may be.
  std::size_t suspects_ = 0;
};

}  // namespace bulkhead::internal

#pragma once

#include <cstdint>
#include <span>
#include <unordered_map>
#include <vector>

#include <bulkhead/node_name.hpp>

#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

/// A machine that works for a run, as it is at the moment.
struct candidate {
  /// Empty for this machine.
  node_name name{};
  /// The most that a cap can grow to there.
  std::size_t largest_cap = 0;
  /// It holds none of the run's items.
  bool is_idle = false;
  /// It could be given an item now.
  bool has_room = false;
  /// What the node executor knows it by.
  std::uint64_t number = 0;
};

/// What an item asks of the machine that is to run it.
struct item_needs {
  std::size_t least_cap = 0;
  /// The machines on which it has failed, one bit for each. Many machines have to share the bits.
  std::uint64_t failed_on = 0;

  bool operator==(const item_needs&) const = default;
};

/// Which machine an item should go to, from how the run's items have fared on each. A machine that
/// fails everything does so quickly, and would otherwise take most of the work.
class node_choice {
 public:
  /// The first candidate with room among those that are best for the item; null if it should wait.
  const candidate* choose(std::span<const candidate> all, item_needs item, time_point now);
  /// If not, any machine will do for an item without needs.
  bool has_doubts() const { return rested_ > 0; }

  /// Returns whether that machine had been rested.
  bool note_success(node_name where);
  void note_failure(node_name where, time_point now);
  /// `failed_on` with one more machine. An item that has failed on all of them goes round again.
  std::uint64_t with_failure(std::uint64_t failed_on, node_name where,
                             std::span<const candidate> all);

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
    /// These two count the run's outcomes.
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

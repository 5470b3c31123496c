#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include <bulkhead/failure.hpp>
#include <bulkhead/node_name.hpp>

// Which machine gets a piece of work, as pure functions. Runs, futures, pools and supervisors all
// decide here. A new rule goes into decision.cpp, and survey.cpp reads the facts that it needs.
namespace bulkhead::internal {

class node_link;
class slot_pool;

/// What a machine has, or what work takes of it.
struct resources {
  std::size_t slots = 0;
  std::size_t memory = 0;
  /// The slots that the work may want later, for nested work.
  std::size_t nested_slots = 0;

  resources operator+(const resources& other) const;
  resources operator-(const resources& other) const;
  bool operator==(const resources&) const = default;
};

inline constexpr std::size_t no_budget = SIZE_MAX;

struct work_needs {
  resources amount{.slots = 1};
  /// If no machine has that much memory, the largest will do.
  bool accepts_less_memory = false;
  /// The `history_bit` of each machine on which the work has failed.
  std::uint64_t failed_on = 0;

  bool operator==(const work_needs&) const = default;
};

/// What one worker needs. Takes `run_options` or `worker_options`.
work_needs needs_of(const auto& options) {
  return {{.slots = 1, .memory = options.memory.value_or(0)}};
}

/// One machine at one moment.
struct machine {
  /// Empty and null for the host's own machine.
  node_name name{};
  std::shared_ptr<node_link> agent{};
  /// Where a pool takes a slot on this machine.
  slot_pool* slots = nullptr;
  resources capacity{.slots = 1, .memory = no_budget};

  resources taken{};
  /// Its load is `busy` out of `width`, the number of workers that keep it fully used.
  std::size_t busy = 0;
  std::size_t width = 1;
  /// It can be given nothing now, whatever `taken` says.
  bool is_full = false;
  /// Work that is not in `taken` may hold all its slots.
  bool may_be_full = false;

  /// It holds none of the asking run's items.
  bool is_idle = false;
  /// `machine_history` sets these two.
  bool is_resting = false;
  std::uint64_t history_bit = 0;

  /// For a run, which gives items to its machines in turn and tracks their room itself.
  machine without_load() const { return {name, agent, slots, capacity}; }
};

/// Why no machine was chosen.
enum class obstacle : std::uint8_t { none, no_machine, too_large, no_room_now };

struct machine_choice {
  const machine* chosen = nullptr;
  obstacle why_none = obstacle::none;
};

/// The best machine that can take the work now; of equals, the first. Work waits for a full machine
/// if the others have too little memory, are resting or have failed it.
machine_choice choose_machine(std::span<const machine> all, const work_needs& work);

/// The machines that can ever take the work, full or not, the best first.
std::vector<machine> possible_machines(std::vector<machine> all, const work_needs& work);

/// The verdict for `obstacle::too_large`.
failure too_large_for_any_machine(const work_needs& work);

}  // namespace bulkhead::internal

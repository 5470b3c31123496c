#include "actors/placement/decision.hpp"

#include <algorithm>
#include <tuple>

#include <bulkhead/units.hpp>

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

bool can_ever_take(const machine& one, const work_needs& work) {
  return work.accepts_less_memory || work.amount.memory <= one.capacity.memory;
}

/// For a machine that can ever take the work.
bool can_take_now(const machine& one, const work_needs& work) {
  if (one.is_full) return false;
  if (one.taken.slots == 0) return true;
  const auto total = one.taken + work.amount;
  if (total.slots > one.capacity.slots || total.memory > one.capacity.memory) return false;
  // Nested work cannot queue, so beyond the machine's width its slots are kept free.
  return total.slots <= one.width || total.slots + total.nested_slots <= one.capacity.slots;
}

/// Lower is better. Work waits for a machine that is better by this measure.
auto drawbacks_of(const machine& one, const work_needs& work) {
  const auto lacking = work.amount.memory - std::min(work.amount.memory, one.capacity.memory);
  return std::tuple{lacking, one.is_resting, (work.failed_on & one.history_bit) != 0};
}

/// With one more worker. Lower is better, but no reason to wait.
auto load_of(const machine& one) {
  const auto width = std::max<std::size_t>(one.width, 1);
  return std::pair{one.may_be_full, static_cast<double>(one.busy + 1) / static_cast<double>(width)};
}

}  // namespace

resources resources::operator+(const resources& other) const {
  return {slots + other.slots, memory + other.memory, nested_slots + other.nested_slots};
}

resources resources::operator-(const resources& other) const {
  return {slots - other.slots, memory - other.memory, nested_slots - other.nested_slots};
}

machine_choice choose_machine(std::span<const machine> all, const work_needs& work) {
  const auto best = std::ranges::min_element(all, {}, [&](const machine& one) {
    return std::tuple{!can_ever_take(one, work), drawbacks_of(one, work), !can_take_now(one, work),
                      load_of(one)};
  });
  if (best == all.end()) return {.why_none = obstacle::no_machine};
  if (!can_ever_take(*best, work)) return {.why_none = obstacle::too_large};
  if (!can_take_now(*best, work)) return {.why_none = obstacle::no_room_now};
  return {&*best};
}

std::vector<machine> possible_machines(std::vector<machine> all, const work_needs& work) {
  std::erase_if(all, [&](const machine& one) { return !can_ever_take(one, work); });
  std::ranges::stable_sort(all, {}, [&](const machine& one) {
    return std::pair{drawbacks_of(one, work), load_of(one)};
  });
  return all;
}

failure too_large_for_any_machine(const work_needs& work) {
  return invalid_request("a cap of " + format_size(work.amount.memory) +
                         " can never fit the memory budget of any node; lower the cap");
}

}  // namespace bulkhead::internal

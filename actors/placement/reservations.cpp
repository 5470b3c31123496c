#include "actors/placement/reservations.hpp"

namespace bulkhead::internal {

std::optional<reservation> reservations::reserve(const run_options& options, bool may_nest,
                                                 time_point since) {
  const auto name_of = [](const machine& one) {
    return one.agent ? one.name.str() : local_node().name;
  };
  auto work = needs_of(options);
  work.amount.nested_slots = may_nest ? 1 : 0;
  auto found = survey_machines(core_, options.on, options.isolation, since);
  for (auto& one : found.machines) {
    one.taken = by_node_[name_of(one)];
    // The survey misses the futures that have only just begun.
    one.busy = std::max(one.busy, one.taken.slots);
    one.may_be_full = one.busy >= one.capacity.slots;
    one.width =
        one.agent ? options.per_node.value_or(one.agent->facts.usual_width) : options.concurrency;
  }
  auto [chosen, why_none] = choose_machine(found.machines, work);
  const auto node = chosen != nullptr ? name_of(*chosen) : "";
  // Work that no machine can take gets a run that says why. The number of those is bounded too.
  const machine nowhere{.capacity = {core_.options().slots, no_budget}, .taken = by_node_[""]};
  if (chosen == nullptr && why_none != obstacle::no_room_now && !found.is_pending) {
    chosen = choose_machine({&nowhere, 1}, work).chosen;
  }
  if (chosen == nullptr) return std::nullopt;
  by_node_[node] = by_node_[node] + work.amount;
  return reservation{node, work.amount};
}

}  // namespace bulkhead::internal

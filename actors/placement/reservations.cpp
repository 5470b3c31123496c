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
  const auto [chosen, why_none] = choose_machine(found.machines, work);
  if (chosen != nullptr) return add(name_of(*chosen), work.amount);
  if (why_none == obstacle::no_room_now || found.is_pending) return std::nullopt;
  // Runs that can only fail are bounded too.
  const machine nowhere{.capacity = {core_.options().slots, no_budget}, .taken = by_node_[""]};
  return choose_machine({&nowhere, 1}, work).chosen ? add("", work.amount) : std::nullopt;
}

std::optional<reservation> reservations::add(const std::string& node, const resources& amount) {
  by_node_[node] = by_node_[node] + amount;
  return reservation{node, amount};
}

}  // namespace bulkhead::internal

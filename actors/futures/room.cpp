#include "actors/futures/room.hpp"

namespace bulkhead::internal {

struct future_room::machine {
  std::string name;
  std::size_t slots;
  /// The workers that a run would have there.
  std::size_t width;
  std::optional<std::size_t> budget;
  /// With the runtime's other work, but without the futures that have only just begun.
  std::size_t busy;
};

std::optional<future_room::seat> future_room::take(const submission& wanting) {
  const auto& options = wanting.options();
  const auto view = options.isolation == isolation::in_process
                        ? node_view{.has_local = true}
                        : core_.nodes().look(options.on, wanting.submitted_at());
  seat wanted{{}, wanting.may_nest(), options.memory.value_or(0)};

  std::vector<machine> all;
  if (view.has_local) all.push_back(this_machine(options));
  for (const auto& agent : view.usable) {
    const auto& facts = agent->facts;
    all.push_back({agent->name, facts.slots, options.per_node.value_or(facts.usual_width),
                   facts.memory_budget, agent->load});
  }
  std::erase_if(all, [&](const machine& one) { return one.budget && wanted.memory > *one.budget; });
  if (all.empty() && !view.is_pending) all.push_back({{}, core_.options().slots, 1, {}, 0});
  std::erase_if(all, [&](const machine& one) { return !fits(one, wanted); });
  if (all.empty()) return std::nullopt;

  wanted.node =
      std::ranges::min_element(all, {}, [this](auto& one) { return crowding_of(one); })->name;
  auto& taken = loads_[wanted.node];
  ++taken.runs;
  taken.nesting += wanted.may_nest ? 1 : 0;
  taken.memory += wanted.memory;
  return wanted;
}

void future_room::give_back(const seat& taken) {
  auto& left = loads_[taken.node];
  --left.runs;
  left.nesting -= taken.may_nest ? 1 : 0;
  left.memory -= taken.memory;
}

future_room::machine future_room::this_machine(const run_options& options) const {
  const auto slots = core_.slots().count();
  return {local_node().name, slots.capacity, options.concurrency, core_.options().memory_budget,
          slots.held};
}

/// Nested work cannot queue, so beyond the width a slot is left for each future that nests.
bool future_room::fits(const machine& where, const seat& wanted) {
  const auto& taken = loads_[where.name];
  if (taken.runs == 0) return true;
  if (where.budget && taken.memory + wanted.memory > *where.budget) return false;
  const auto runs = taken.runs + 1;
  const auto nesting = taken.nesting + (wanted.may_nest ? 1 : 0);
  return runs <= where.slots && (runs <= where.width || runs + nesting <= where.slots);
}

/// Whether other work may have taken all its slots, and then how busy one more would make it.
std::pair<bool, double> future_room::crowding_of(const machine& where) {
  const auto busy = std::max(where.busy, loads_[where.name].runs);
  return {busy >= where.slots, static_cast<double>(busy + 1) /
                                   static_cast<double>(std::max<std::size_t>(where.width, 1))};
}

}  // namespace bulkhead::internal

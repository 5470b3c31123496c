#include "actors/placement/survey.hpp"

namespace bulkhead::internal {
namespace {

/// `agent` is null for the host's own machine.
machine describe_machine(const runtime_core& core, const std::shared_ptr<node_link>& agent) {
  auto& slots = agent ? *agent->lease_slots : core.slots();
  const auto counts = slots.count();
  const auto budget = agent ? agent->facts.memory_budget : core.options().memory_budget;
  return {.name = agent ? agent->name : node_name{},
          .agent = agent,
          .slots = &slots,
          .capacity = {counts.capacity, budget.value_or(no_budget)},
          .taken = {counts.held, counts.memory_held},
          .busy = agent ? agent->load.load() : counts.held,
          .width = agent ? agent->facts.cpus : usable_cpus()};
}

}  // namespace

machine_survey survey_machines(const runtime_core& core, const std::vector<std::string>& on,
                               isolation how, time_point since) {
  auto view =
      how == isolation::in_process ? node_view{.has_local = true} : core.nodes().look(on, since);
  std::vector<machine> all;
  for (const auto& agent : view.usable) all.push_back(describe_machine(core, agent));
  all = possible_machines(std::move(all), {});
  if (view.has_local) all.insert(all.begin(), describe_machine(core, nullptr));
  return {std::move(view), std::move(all)};
}

bool is_being_drained(const runtime_core& core, const node_link* agent, isolation how) {
  if (agent != nullptr) return agent->is_draining;
  return how != isolation::in_process && !core.nodes().has_local();
}

}  // namespace bulkhead::internal

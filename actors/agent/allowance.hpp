#pragma once

#include <cmath>
#include <cstdlib>

#include "actors/nodes/protocol.hpp"

namespace bulkhead::internal {

/// What this node may use: what Slurm has allocated, within what its affinity mask, its cgroup and
/// its hardware allow.
inline node_facts allowance(const welcome& settings) {
  const auto given = [](const char* name) {
    const char* text = std::getenv(name);
    return text != nullptr ? number_after(text).value_or(0) : 0;
  };
  const auto cpus = given("SLURM_CPUS_ON_NODE");
  auto megabytes = given("SLURM_MEM_PER_NODE");
  if (megabytes == 0) megabytes = given("SLURM_MEM_PER_CPU") * cpus;

  node_facts facts{usable_cpus(), usable_memory()};
  if (cpus > 0) facts.cpus = std::min<std::size_t>(facts.cpus, cpus);
  if (megabytes > 0) facts.memory = std::min<std::size_t>(facts.memory, megabytes << 20U);
  facts.usual_width = static_cast<std::size_t>(
      std::ceil(static_cast<double>(facts.cpus) * settings.workers_per_cpu));
  facts.slots =
      settings.slots.value_or(std::max<std::size_t>({4 * facts.cpus, 2 * facts.usual_width, 8}));
  if (settings.memory_budget) facts.memory_budget = std::min(*settings.memory_budget, facts.memory);
  if (settings.memory_share) {
    facts.memory_budget =
        static_cast<std::size_t>(*settings.memory_share * static_cast<double>(facts.memory));
  }
  return facts;
}

}  // namespace bulkhead::internal

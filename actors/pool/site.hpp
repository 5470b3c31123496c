#pragma once

#include <algorithm>
#include <vector>

#include "actors/core/runtime_core.hpp"

namespace bulkhead::internal {

/// A machine on which a pool may start a worker.
struct site {
  /// Null for this one.
  std::shared_ptr<node_link> agent;
  slot_pool* slots;

  std::optional<std::size_t> budget(const runtime_core& core) const {
    return agent ? agent->facts.memory_budget : core.options().memory_budget;
  }
};

/// The least loaded first.
inline std::vector<site> sites_in(const node_view& view, const runtime_core& core) {
  std::vector<site> all;
  all.reserve(view.usable.size() + 1);
  for (const auto& agent : view.usable) all.push_back({agent, agent->lease_slots.get()});
  if (!view.has_local) return all;
  const auto load =
      static_cast<double>(core.slots().count().held + 1) / static_cast<double>(usable_cpus());
  const auto is_busier = [&](const site& one) { return one.agent->load_with_one_more() >= load; };
  all.insert(std::ranges::find_if(all, is_busier), {nullptr, &core.slots()});
  return all;
}

}  // namespace bulkhead::internal

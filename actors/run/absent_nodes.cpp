#include "actors/run/absent_nodes.hpp"

#include <algorithm>

namespace bulkhead::internal {

void absent_nodes::update() {
  all_.clear();
  on_first_dial_.clear();
  if (!core_.nodes().has_nodes()) return;
  const auto& on = plan_.options().on;
  const auto this_machine = local_node().name;
  for (const auto& one : core_.nodes().snapshot()) {
    if (one.draining || one.name == this_machine) continue;
    if (!on.empty() && std::ranges::count(on, one.name) == 0) continue;
    all_.push_back({node_name{one.name}, largest_possible_cap(one.name), true});
    if (!one.connected && one.problem.empty()) on_first_dial_.push_back(all_.back());
  }
}

void absent_nodes::note_present(std::span<const candidate> present) {
  for (const auto& one : present) largest_caps_[one.name.str()] = one.largest_cap;
}

std::vector<candidate> absent_nodes::larger_than(std::size_t cap) const {
  std::vector<candidate> larger;
  for (auto one : all_) {
    const auto known = largest_caps_.find(one.name.str());
    if (known != largest_caps_.end()) one.largest_cap = known->second;
    if (one.largest_cap > cap) larger.push_back(one);
  }
  return larger;
}

/// A node that has no share of its own memory has the same budget as the host.
std::size_t absent_nodes::largest_possible_cap(const std::string& name) const {
  const auto asked = std::min(plan_.asked_memory_up_to.value_or(0), own_limits.bytes);
  const auto& options = core_.options();
  if (asked == 0 || !options.memory_budget) return asked;
  const auto declared = std::ranges::find(options.nodes, name, &node::name);
  const bool has_the_same_budget = declared != options.nodes.end() && !declared->memory_share;
  return has_the_same_budget ? std::min(asked, *options.memory_budget) : asked;
}

}  // namespace bulkhead::internal

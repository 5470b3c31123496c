#include "actors/placement/absent_nodes.hpp"

#include <algorithm>

namespace bulkhead::internal {

void absent_nodes::update(const std::vector<std::string>& on) {
  version_ = core_.nodes().version();
  all_.clear();
  on_first_dial_.clear();
  if (!core_.nodes().has_nodes()) return;
  const auto& options = core_.options();
  const auto this_machine = local_node().name;
  for (const auto& one : core_.nodes().snapshot()) {
    if (one.draining || one.name == this_machine) continue;
    if (!on.empty() && std::ranges::count(on, one.name) == 0) continue;
    auto& added =
        all_.emplace_back(machine{.name = node_name{one.name}, .is_full = true, .is_idle = true});
    // A node that has no share of its own memory has the same budget as the host.
    const auto declared = std::ranges::find(options.nodes, one.name, &node::name);
    if (declared != options.nodes.end() && !declared->memory_share) {
      added.capacity.memory = options.memory_budget.value_or(no_budget);
    }
    if (!one.connected && one.problem.empty()) on_first_dial_.push_back(added);
  }
}

/// It asks the cluster anew, since a node stops taking work before the version changes.
std::size_t absent_nodes::largest_awaited(std::size_t at_hand, time_point since) const {
  auto largest = at_hand;
  for (const auto& one : all_) {
    const auto known = largest_caps_.find(one.name.str());
    if (known == largest_caps_.end() || known->second <= at_hand) continue;
    const auto view = core_.nodes().look({one.name.str()}, since);
    const bool is_just_back = !view.usable.empty() && is_outdated();
    if (view.is_pending || is_just_back) largest = std::max(largest, known->second);
  }
  return largest;
}

void absent_nodes::blame_if_larger(std::size_t cap, failure& error) const {
  for (const auto& one : all_) {
    const auto known = largest_caps_.find(one.name.str());
    const bool is_known = known != largest_caps_.end();
    if ((is_known ? known->second : largest_cap_on(one)) <= cap) continue;
    error.kind = failure_kind::node_lost;
    error.message =
        "it needs more than " + format_size(cap) + ", and the node '" + one.name.str() +
        (is_known ? "', which has" : "', which may have") +
        " more memory, is away; run it again when that node is back, or leave the node out";
    error.detail = {{"absent_node", one.name.str()}};
    return;
  }
}

}  // namespace bulkhead::internal

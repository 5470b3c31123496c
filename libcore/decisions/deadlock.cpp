#include "libcore/decisions/deadlock.hpp"

#include <algorithm>

namespace bulkhead::internal {
namespace {

using choice = deadlock_probe::choice;

/// Every probe of one cycle chooses the same wait, wherever it began.
std::size_t position_of_victim(const std::vector<probe_hop>& cycle) {
  const auto rank = [](const probe_hop& one) { return std::pair{one.may_fail, one.wait}; };
  return static_cast<std::size_t>(std::ranges::max_element(cycle, {}, rank) - cycle.begin());
}

}  // namespace

probe_decision visit(deadlock_probe& probe, probe_hop here) {
  auto& path = probe.path;
  const bool is_known = std::ranges::count(path, here.wait, &probe_hop::wait) > 0;
  const bool is_newly_chosen = std::exchange(probe.is_newly_chosen, false);
  if (probe.confirmed == 0 && !is_known) {
    path.push_back(std::move(here));
    return probe_decision::pass_on;
  }
  // A cycle that leaves out the first wait is found by a probe of its own.
  if (path.empty() || probe.confirmed >= 2 * path.size()) return probe_decision::drop;
  const auto position = probe.confirmed % path.size();
  const bool is_expected = path[position].wait == here.wait;
  const bool has_more = probe.confirmed == 0 && probe.chosen == choice::one_of_more;
  if (is_known && !is_newly_chosen && probe.chosen != choice::none && (!is_expected || has_more)) {
    return probe_decision::pass_to_next;
  }
  if (!is_expected) return probe_decision::drop;
  ++probe.confirmed;
  const bool is_chosen = probe.confirmed >= path.size() && position == position_of_victim(path);
  return is_chosen && here.may_fail != may_fail::no ? probe_decision::fail_this_wait
                                                    : probe_decision::pass_on;
}

std::optional<std::size_t> next_of_several(deadlock_probe& probe,
                                           const std::vector<std::string>& actors) {
  const auto& path = probe.path;
  if (path.empty()) return std::nullopt;
  const auto& expected = path[probe.confirmed % path.size()];
  std::optional<std::size_t> next;
  std::vector<std::size_t> unvisited;
  for (std::size_t position = 0; position < actors.size(); ++position) {
    const auto blocks_it = [&](const probe_hop& hop) {
      return hop.blocks_waiter && hop.waiter.ends_with(actors[position]);
    };
    if (std::ranges::none_of(path, blocks_it)) unvisited.push_back(position);
    if (blocks_it(expected)) next = position;
  }
  probe.chosen = unvisited.size() > 1 ? choice::one_of_more : choice::last;
  probe.is_newly_chosen = true;
  if (unvisited.empty()) return next;
  return probe.confirmed == 0 ? std::optional{unvisited.front()} : std::nullopt;
}

failure deadlock_verdict(const deadlock_probe& probe) {
  const auto& path = probe.path;
  std::string text;
  auto cycle = nlohmann::json::array();
  for (std::size_t step = 0, first = position_of_victim(path); step < path.size(); ++step) {
    const auto& one = path[(first + step) % path.size()];
    const auto& next = path[(first + step + 1) % path.size()];
    text += one.waiter + " is in '" + one.method + "' and waits for " + one.awaited +
            (probe.chosen == choice::none ? " of " + next.waiter : "") + "; ";
    cycle.push_back({{"actor", one.waiter}, {"method", one.method}, {"waits_for", one.awaited}});
  }
  text += probe.lacks_slot ? "a key that is called cannot start while these hold all the room for "
                             "keys; raise slots, max_live or memory_budget, or use a send"
                           : "break the cycle with a send, a reply<R> or an async<R>";
  return {.kind = failure_kind::deadlock,
          .message = std::move(text),
          .detail = {{"cycle", std::move(cycle)}}};
}

}  // namespace bulkhead::internal

#include "libcore/decisions/deadlock.hpp"

#include <algorithm>

namespace bulkhead::internal {
namespace {

/// Every probe of one cycle chooses the same wait, wherever it began.
std::size_t position_of_victim(const std::vector<probe_hop>& cycle) {
  const auto rank = [](const probe_hop& one) { return std::pair{one.may_fail, one.wait}; };
  return static_cast<std::size_t>(std::ranges::max_element(cycle, {}, rank) - cycle.begin());
}

}  // namespace

probe_decision visit(deadlock_probe& probe, probe_hop here) {
  auto& path = probe.path;
  if (probe.confirmed == 0 && std::ranges::count(path, here.wait, &probe_hop::wait) == 0) {
    path.push_back(std::move(here));
    return probe_decision::pass_on;
  }
  // A cycle that leaves out the first wait is found by a probe of its own.
  if (path.empty() || probe.confirmed >= 2 * path.size()) return probe_decision::drop;
  const auto position = probe.confirmed++ % path.size();
  if (path[position].wait != here.wait) return probe_decision::drop;
  const bool is_chosen = probe.confirmed >= path.size() && position == position_of_victim(path);
  return is_chosen && here.may_fail != may_fail::no ? probe_decision::fail_this_wait
                                                    : probe_decision::pass_on;
}

std::optional<std::size_t> next_of_several(const deadlock_probe& probe,
                                           const std::vector<std::string>& actors) {
  const auto& path = probe.path;
  if (path.empty()) return std::nullopt;
  const auto& expected = path[probe.confirmed % path.size()];
  std::optional<std::size_t> next;
  for (std::size_t position = 0; position < actors.size(); ++position) {
    const auto blocks_it = [&](const probe_hop& hop) {
      return hop.blocks_waiter && hop.waiter.ends_with(actors[position]);
    };
    if (std::ranges::none_of(path, blocks_it)) {
      return probe.confirmed == 0 ? std::optional{position} : std::nullopt;
    }
    if (blocks_it(expected)) next = position;
  }
  return next;
}

failure deadlock_verdict(const deadlock_probe& probe) {
  const auto& path = probe.path;
  std::string text;
  auto cycle = nlohmann::json::array();
  for (std::size_t step = 0, first = position_of_victim(path); step < path.size(); ++step) {
    const auto& one = path[(first + step) % path.size()];
    const auto& next = path[(first + step + 1) % path.size()];
    text += one.waiter + " is in '" + one.method + "' and waits for " + one.awaited + " of " +
            next.waiter + "; ";
    cycle.push_back({{"actor", one.waiter}, {"method", one.method}, {"waits_for", one.awaited}});
  }
  return {.kind = failure_kind::deadlock,
          .message = text + "break the cycle with a send, a reply<R> or an async<R>",
          .detail = {{"cycle", std::move(cycle)}}};
}

}  // namespace bulkhead::internal

#pragma once

#include <random>

#include "tests/actors/player.hpp"

namespace test {

/// Has each actor wait for one other, or for none, all at once. Exactly one wait of each cycle must
/// fail with `deadlock`, and no other wait. The actors' mailboxes must take at most four messages.
inline void check_random_call_graph(const std::vector<player_ref>& all, std::mt19937& random) {
  const auto none = all.size();
  std::vector<std::size_t> next;
  for (std::size_t at = 0; at < all.size(); ++at) next.push_back(random() % (all.size() + 1));
  meeting start;
  std::vector<future<std::string>> waits;
  for (std::size_t at = 0; at < all.size(); ++at) {
    const auto how = std::array{manner::call, manner::send, manner::nested_task}.at(random() % 3);
    // An actor that waits for none is slow enough for the probes to reach it.
    waits.push_back(next[at] == none
                        ? all[at].ask(&player::act, start.action() + "; system sleep 0.04; say ok")
                        : all[at].ask(&player::wait_for, {all[next[at]], how, start.action()}));
    start.arrival();
  }
  start.release(static_cast<int>(all.size()));

  std::map<std::size_t, int> deadlocks_by_cycle;
  for (std::size_t at = 0; at < all.size(); ++at) {
    // The lowest actor of the cycle that this one is in, if it is in one.
    auto lowest = at;
    auto walker = next[at];
    for (std::size_t steps = 0; steps < all.size() && walker != none && walker != at; ++steps) {
      lowest = std::min(lowest, std::exchange(walker, next[walker]));
    }
    const auto said = waits[at].get().value();
    CAPTURE(said);
    if (walker == at) deadlocks_by_cycle[lowest] += said.starts_with("deadlock") ? 1 : 0;
    CHECK((said == "ok" || (walker == at && said.starts_with("deadlock"))));
  }
  for (const auto& [cycle, count] : deadlocks_by_cycle) CHECK(count == 1);
  for (const auto& one : all) REQUIRE(one.call(&player::act, "say idle") == "idle");
}

}  // namespace test

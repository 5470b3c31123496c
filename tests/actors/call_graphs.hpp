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

/// The sink of a stream from `source` waits for `source`, in several ways, or only for `other`.
inline void check_cycles_through_sinks(player_ref source, player_ref other) {
  const auto in_sink = [](player_ref from, const std::function<std::string()>& wait) {
    std::string said;
    const auto sink = [&](int row) { said += row == 0 ? wait() : ""; };
    CHECK(from.stream(&player::count, 20000, {}, sink) == 20000);
    return said;
  };
  const auto call = [&] { return why(source.call(&player::notes)); };
  CHECK(contains(in_sink(source, call), "is in 'count' and waits for the sink of the host"));
  const std::vector<std::function<std::string()>> cycles{
      [&] { return why(source.ask(&player::notes).get()); },
      [&] { return why(other.call(&player::relay, {source, ""})); },
      [&] { return in_sink(other, call); }};
  for (const auto& wait : cycles) CHECK(contains(in_sink(source, wait), "break the cycle"));
  const auto slow = [&] { return status(other.call(&player::act, "poll", {.timeout = 50ms})); };
  CHECK(in_sink(source, slow) == "timeout");
}

}  // namespace test

#pragma once

#include <array>

#include "tests/combinations/covering.hpp"
#include "tests/support/fixture.hpp"

namespace test {

enum class capping : std::uint8_t { none, fixed, growing };
enum class entry_point : std::uint8_t { run, map, future, lease, actor, nested };

/// One choice for each of the options that can get in each other's way.
struct combination {
  static constexpr std::size_t cap_bytes = 64_MiB;
  static constexpr std::size_t grown_cap_bytes = 160_MiB;
  static constexpr std::array starts{start_method::fork, start_method::exec};
  static constexpr std::array mechanisms{mechanism::automatic, mechanism::cgroup, mechanism::rlimit,
                                         mechanism::watch};

  static std::vector<row> every_row() {
    auto rows = all_rows({starts.size(), 3, mechanisms.size(), 3, 2, 2, 6, 2, 2});
    // The options of a behaviour's worker have no way to say that.
    std::erase_if(rows, [](const row& levels) {
      const combination one{levels};
      return one.uses_a_behaviour() && one.cap == capping::growing;
    });
    return rows;
  }

  explicit combination(const row& levels)
      : start{starts.at(levels[0])},
        level{static_cast<isolation>(levels[1])},
        enforced_by{mechanisms.at(levels[2])},
        cap{static_cast<capping>(levels[3])},
        is_confined{levels[4] != 0},
        has_budget{levels[5] != 0},
        entry{static_cast<entry_point>(levels[6])},
        is_attached{levels[7] != 0},
        has_node{levels[8] != 0} {}

  bool uses_a_behaviour() const {
    return entry == entry_point::lease || entry == entry_point::actor;
  }
  bool is_in_process() const { return level == isolation::in_process; }

  /// Words from each of the reasons for which it must be refused; none if it must work.
  strings refusals() const {
    strings reasons;
    const auto add_if = [&](bool applies, const char* reason) {
      if (applies) reasons.emplace_back(reason);
    };
    add_if(is_in_process() && cap != capping::none, "in_process work cannot have a memory cap");
    add_if(is_in_process() && is_confined, "in_process work cannot have confinement");
    add_if(has_budget && cap == capping::none, "cannot run under a memory budget");
    add_if(uses_a_behaviour() && level == isolation::fresh, "needs warm or in_process isolation");
    add_if(entry == entry_point::actor && !is_attached, "attach");
    return reasons;
  }

  runtime_options for_runtime() const {
    auto chosen = options();
    chosen.mechanism = enforced_by;
    chosen.start = start;
    if (has_budget) chosen.memory_budget = 4 * grown_cap_bytes;
    if (has_node) chosen.nodes = {nearby("nearby")};
    return chosen;
  }

  run_options for_run() const {
    run_options chosen{.concurrency = 2, .isolation = level};
    if (cap != capping::none) chosen.memory = cap_bytes;
    if (cap == capping::growing) chosen.memory_up_to = grown_cap_bytes;
    if (is_confined) chosen.confine.emplace();
    return chosen;
  }

  worker_options for_worker() const {
    const auto limits = for_run();
    return {.memory = limits.memory, .isolation = level, .confine = limits.confine};
  }

  std::string describe() const {
    const auto name = [](auto choice, std::initializer_list<const char*> names) {
      return std::string{std::data(names)[static_cast<std::size_t>(choice)]} + ", ";
    };
    return name(entry, {"run", "map", "future", "lease", "actor", "nested"}) +
           name(level, {"fresh", "warm", "in_process"}) +
           name(start == start_method::exec, {"fork", "exec"}) +
           name(cap, {"no cap", "fixed cap", "growing cap"}) +
           name(is_confined, {"unconfined", "confined"}) +
           name(has_budget, {"no budget", "budget"}) +
           name(is_attached, {"own runtime", "attached"}) + name(has_node, {"here", "on a node"}) +
           std::string{to_string(enforced_by)};
  }

  start_method start;
  isolation level;
  mechanism enforced_by;
  capping cap;
  bool is_confined;
  bool has_budget;
  entry_point entry;
  bool is_attached;
  bool has_node;
};

}  // namespace test

// The placement decision, as a table.

#include <doctest/doctest.h>

#include "actors/placement/decision.hpp"

namespace test {
namespace {

using namespace bulkhead::internal;

struct placement_row {
  std::string rule;
  /// They are called a, b, c and so on.
  std::vector<machine> machines;
  work_needs work;
  /// The machines that can ever take the work, the best first.
  std::string possible;
  /// The one that gets it now, or why none does.
  std::string choice;
};

std::string text_of(const machine_choice& choice) {
  switch (choice.why_none) {
    case obstacle::no_machine:
      return "no machine";
    case obstacle::too_large:
      return "too large";
    case obstacle::no_room_now:
      return "waits";
    default:
      return choice.chosen->name.str();
  }
}

std::vector<placement_row> placement_rows() {
  const machine plain{};
  const machine full{.is_full = true};
  const machine small{.capacity = {4, 100}};
  const machine large{.capacity = {4, 800}};
  const machine large_but_full{.capacity = {4, 800}, .taken = {4, 0}};
  const machine resting{.is_resting = true};
  const machine tried{.history_bit = 2};
  const work_needs retry{.failed_on = 2};
  const work_needs nesting{{.slots = 1, .nested_slots = 1}};
  const auto cap = [](std::size_t bytes) { return work_needs{{1, bytes}}; };
  const auto grown_cap = [](std::size_t bytes) { return work_needs{{1, bytes}, true}; };
  const auto holding = [](resources taken, std::size_t width = 1) {
    return machine{.capacity = {4, 100}, .taken = taken, .width = width};
  };
  return {
      {"no machines", {}, {}, "", "no machine"},
      {"the first of equals", {plain, plain}, {}, "ab", "a"},
      {"the least loaded", {{.busy = 2}, {.busy = 0}, {.busy = 1}}, {}, "bca", "b"},
      {"load counts by width", {{.width = 1}, {.busy = 2, .width = 4}}, {}, "ba", "b"},
      {"a width of 0 counts as 1", {{.width = 0}, {.busy = 1}}, {}, "ab", "a"},
      {"one that may be full is last", {{.may_be_full = true}, {.busy = 9}}, {}, "ba", "b"},
      {"one that may be full is still tried", {{.may_be_full = true}}, {}, "a", "a"},
      {"load is no reason to wait", {full, {.busy = 9}}, {}, "ab", "b"},
      {"all are full", {full, large_but_full}, {}, "ab", "waits"},

      {"a cap equal to the budget fits", {small}, cap(100), "a", "a"},
      {"a cap above the budget does not", {small, large}, cap(101), "b", "b"},
      {"a cap above every budget", {small, large}, cap(801), "", "too large"},
      {"any cap fits where there is no budget", {large, plain}, cap(801), "b", "b"},
      {"the only large machine is full", {small, large_but_full}, cap(101), "b", "waits"},
      {"the rest of the budget is enough", {holding({1, 60})}, cap(40), "a", "a"},
      {"the rest of the budget is too little", {holding({1, 60})}, cap(41), "a", "waits"},
      {"a grown cap takes the largest", {small, large}, grown_cap(900), "ba", "b"},
      {"a grown cap waits for it", {small, large_but_full}, grown_cap(900), "ba", "waits"},

      {"the last slot", {holding({3})}, {}, "a", "a"},
      {"nested work has slots left", {holding({1, 0, 1})}, nesting, "a", "a"},
      {"nested work would have none", {holding({2, 0, 2})}, {}, "a", "waits"},
      {"up to the width none is kept", {holding({2, 0, 2}, 3)}, nesting, "a", "a"},
      {"an empty machine takes nesting work", {{.width = 0}}, nesting, "a", "a"},

      {"a retry goes elsewhere", {tried, plain}, retry, "ba", "b"},
      {"a retry waits to go elsewhere", {tried, full}, retry, "ba", "waits"},
      {"a retry stays on the only machine", {tried}, retry, "a", "a"},
      {"work waits for one that is not resting", {resting, full}, {}, "ba", "waits"},
      {"resting is worse than one failure", {resting, tried}, retry, "ba", "b"},
      {"too little memory is worse than resting", {small, resting}, grown_cap(200), "ba", "b"},
  };
}

TEST_SUITE_BEGIN("unit");

TEST_CASE("placement: which machines can ever take some work, and which gets it now") {
  for (auto& row : placement_rows()) {
    INFO(row.rule);
    char letter = 'a';
    for (auto& one : row.machines) one.name = bulkhead::node_name{std::string(1, letter++)};
    std::string possible;
    for (const auto& one : possible_machines(row.machines, row.work)) possible += one.name.str();
    CHECK(possible == row.possible);
    CHECK(text_of(choose_machine(row.machines, row.work)) == row.choice);
  }
}

TEST_CASE("placement: work that fits no machine is an invalid request") {
  const auto verdict = too_large_for_any_machine({{1, std::size_t{64} << 20U}});
  CHECK(verdict.kind == bulkhead::failure_kind::invalid_request);
  CHECK(verdict.message ==
        "a cap of 64 MiB can never fit the memory budget of any node; lower the cap");
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

// Which node an item goes to, and what nodes that have left leave behind.

#include "actors/placement/machine_history.hpp"
#include "tests/nodes/machines.hpp"

namespace test {
namespace {

using internal::machine_history;

const node_name small_node{"small"};
const node_name large_node{"large"};
constexpr internal::time_point outset{};

/// Both have room, and the small one is next in turn.
std::vector<internal::machine> both_nodes() {
  return {{.name = small_node, .capacity = {1, 100_MiB}, .is_idle = true},
          {.name = large_node, .capacity = {1, 800_MiB}, .is_idle = true}};
}

struct item_needs {
  std::size_t least_cap = 0;
  std::uint64_t failed_on = 0;
};

std::string choice_of(machine_history& history, std::span<internal::machine> all, item_needs item,
                      internal::time_point now) {
  history.mark(all, now);
  const auto* chosen = choose_machine(all, {{1, item.least_cap}, true, item.failed_on}).chosen;
  return chosen != nullptr ? chosen->name.str() : "it waits";
}

std::size_t count_entries(const char* folder) {
  return static_cast<std::size_t>(std::distance(std::filesystem::directory_iterator{folder}, {}));
}

TEST_SUITE_BEGIN("nodes");

TEST_CASE("an item waits for a node that its cap fits, or else for the largest") {
  machine_history history;
  auto all = both_nodes();
  CHECK(choice_of(history, all, {100_MiB}, outset) == "small");
  CHECK(choice_of(history, all, {200_MiB}, outset) == "large");
  CHECK(choice_of(history, all, {900_MiB}, outset) == "large");
  all.back().is_full = true;
  CHECK(choice_of(history, all, {200_MiB}, outset) == "it waits");
}

TEST_CASE("retries go round the nodes, and stay where there is only one") {
  machine_history history;
  auto all = both_nodes();
  auto failed_on = history.with_failure(0, small_node, all);
  CHECK(choice_of(history, all, {0, failed_on}, outset) == "large");
  failed_on = history.with_failure(failed_on, large_node, all);
  CHECK(choice_of(history, all, {0, failed_on}, outset) == "small");
  all.erase(all.begin());
  CHECK(choice_of(history, all, {0, failed_on}, outset) == "large");
}

TEST_CASE("a node that alone fails everything rests, and is then tried with one item at a time") {
  machine_history history;
  auto all = both_nodes();
  for (int item = 0; item < 10; ++item) history.note_failure(small_node, outset);
  CHECK(history.rest_failing_machines(outset).empty());
  history.note_success(large_node);
  REQUIRE(history.rest_failing_machines(outset).size() == 1);
  CHECK(choice_of(history, all, {}, outset + 9s) == "large");
  CHECK(choice_of(history, {all.data(), 1}, {}, outset + 9s) == "small");
  CHECK(choice_of(history, all, {}, outset + 10s) == "small");
  history.note_failure(small_node, outset + 10s);
  CHECK(choice_of(history, all, {}, outset + 29s) == "large");
  CHECK(choice_of(history, all, {}, outset + 30s) == "small");
  all.front().is_idle = false;
  CHECK(choice_of(history, all, {}, outset + 30s) == "large");
  CHECK(history.note_success(small_node));
  CHECK(choice_of(history, all, {}, outset + 30s) == "small");
}

TEST_CASE("no node is rested where most items fail on all of them") {
  machine_history history;
  for (int item = 0; item < 10'000; ++item) {
    const auto where = item % 2 == 0 ? small_node : large_node;
    item % 11 == 0 ? void(history.note_success(where)) : history.note_failure(where, outset);
    REQUIRE(history.rest_failing_machines(outset).empty());
  }
}

TEST_CASE_FIXTURE(nodes_fixture, "draining and adding a node in a loop leaves nothing behind") {
  const char* asked = std::getenv("BULKHEAD_LONG_LIFE_ROUNDS");
  const int rounds = std::max(asked != nullptr ? std::atoi(asked) : 0, 40);
  runtime rt{options()};
  const auto come_and_go = [&](int times) {
    for (int round = 0; round < times; ++round) {
      REQUIRE(why(rt.add_node(machines(1).front())) == "ok");
      REQUIRE(why(rt.run(square, 2, {.on = {"node1"}})) == "ok");
      REQUIRE(why(rt.drain_node("node1")) == "ok");
      REQUIRE(eventually([&] { return rt.nodes().size() == 1; }));
    }
  };
  const auto mappings = [] { return std::ranges::count(slurp("/proc/self/maps"), '\n'); };
  come_and_go(5);
  const auto threads_before = count_entries("/proc/self/task");
  const auto descriptors_before = open_descriptors().size();
  const auto mappings_before = mappings();
  come_and_go(rounds);
  CHECK(eventually([&] { return count_entries("/proc/self/task") <= threads_before; }));
  CHECK(eventually([&] { return open_descriptors().size() <= descriptors_before; }));
  // A stack is two mappings. The allocator may add a few, and a sanitizer keeps many.
  if (!is_sanitized()) CHECK(mappings() < mappings_before + 40);
  MESSAGE(rounds, " rounds: threads ", threads_before, " to ", count_entries("/proc/self/task"),
          ", mappings ", mappings_before, " to ", mappings(), ", descriptors ", descriptors_before,
          " to ", open_descriptors().size());
  CHECK(contains(why(rt.run(square, 2, {.on = {"node1"}})), "(node1: it was drained)"));
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

// Which node an item goes to, and what nodes that have left leave behind.

#include "actors/run/node_choice.hpp"
#include "tests/nodes/machines.hpp"

namespace test {
namespace {

using internal::candidate;
using internal::node_choice;

const node_name small_node{"small"};
const node_name large_node{"large"};
constexpr internal::time_point outset{};

/// Both have room, and the small one is next in turn.
std::vector<candidate> both_nodes() {
  return {{small_node, 100_MiB, true, true}, {large_node, 800_MiB, true, true}};
}

std::string name_of(const candidate* chosen) {
  return chosen != nullptr ? chosen->name.str() : "it waits";
}

std::size_t count_entries(const char* folder) {
  return static_cast<std::size_t>(std::distance(std::filesystem::directory_iterator{folder}, {}));
}

TEST_SUITE_BEGIN("nodes");

TEST_CASE("an item waits for a node that its cap fits, or else for the largest") {
  node_choice choice;
  auto all = both_nodes();
  CHECK(name_of(choice.choose(all, {100_MiB}, outset)) == "small");
  CHECK(name_of(choice.choose(all, {200_MiB}, outset)) == "large");
  CHECK(name_of(choice.choose(all, {900_MiB}, outset)) == "large");
  all.back().has_room = false;
  CHECK(name_of(choice.choose(all, {200_MiB}, outset)) == "it waits");
}

TEST_CASE("retries go round the nodes, and stay where there is only one") {
  node_choice choice;
  auto all = both_nodes();
  auto failed_on = choice.with_failure(0, small_node, all);
  CHECK(name_of(choice.choose(all, {0, failed_on}, outset)) == "large");
  failed_on = choice.with_failure(failed_on, large_node, all);
  CHECK(name_of(choice.choose(all, {0, failed_on}, outset)) == "small");
  all.erase(all.begin());
  CHECK(name_of(choice.choose(all, {0, failed_on}, outset)) == "large");
}

TEST_CASE("a node that alone fails everything rests, and is then tried with one item at a time") {
  node_choice choice;
  auto all = both_nodes();
  for (int item = 0; item < 10; ++item) choice.note_failure(small_node, outset);
  CHECK(choice.rest_failing_machines(outset).empty());
  choice.note_success(large_node);
  REQUIRE(choice.rest_failing_machines(outset).size() == 1);
  CHECK(name_of(choice.choose(all, {}, outset + 9s)) == "large");
  CHECK(name_of(choice.choose({all.data(), 1}, {}, outset + 9s)) == "small");
  CHECK(name_of(choice.choose(all, {}, outset + 10s)) == "small");
  choice.note_failure(small_node, outset + 10s);
  CHECK(name_of(choice.choose(all, {}, outset + 29s)) == "large");
  CHECK(name_of(choice.choose(all, {}, outset + 30s)) == "small");
  all.front().is_idle = false;
  CHECK(name_of(choice.choose(all, {}, outset + 30s)) == "large");
  CHECK(choice.note_success(small_node));
  CHECK(name_of(choice.choose(all, {}, outset + 30s)) == "small");
}

TEST_CASE("no node is rested where most items fail on all of them") {
  node_choice choice;
  for (int item = 0; item < 10'000; ++item) {
    const auto where = item % 2 == 0 ? small_node : large_node;
    item % 11 == 0 ? void(choice.note_success(where)) : choice.note_failure(where, outset);
    REQUIRE(choice.rest_failing_machines(outset).empty());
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

#include <map>

#include "tests/interface/work.hpp"

namespace test {
namespace {

using tally = std::map<std::string, int>;

node with_slots(const std::string& name, std::size_t slots) {
  auto made = nearby(name);
  made.slots = slots;
  return made;
}

/// Futures that stay in their workers until the test ends them.
struct crowd {
  explicit crowd(std::vector<node> nodes, std::size_t slots_here = 1)
      : rt{{.slots = slots_here, .start_timeout = 60s, .nodes = std::move(nodes)}} {}

  void submit(int count, const run_options& chosen = {}) {
    while (count-- > 0) all.push_back(rt.submit(exec, shell(running.script()), chosen));
  }
  void await(int count) {
    while (count-- > 0) running.arrival();
  }
  tally finish() {
    running.release(static_cast<int>(all.size()));
    tally places;
    for (const auto& one : std::exchange(all, {})) {
      const auto done = one.get();
      CHECK(why(done) == "ok");
      ++places[done.usage.node];
    }
    return places;
  }

  leak_check leaks;
  meeting running;
  runtime rt;
  std::vector<future<output>> all;
};

TEST_CASE("futures fill the slots of every node, whenever it connects or is added") {
  crowd work{{with_slots("small", 1), with_slots("large", 3), local_node()}, 2};
  for (int round = 0; round < 2; ++round) {
    work.submit(6);
    work.await(6);
    CHECK(work.finish() == tally{{"", 2}, {"small", 1}, {"large", 3}});
  }
  work.submit(8);
  work.await(6);
  CHECK(work.rt.snapshot().queue_depth == 2);
  REQUIRE(work.rt.add_node(with_slots("late", 2)));
  work.await(2);
  CHECK(work.finish()["late"] == 2);
}

TEST_CASE("futures that wait for a full node do not hold up those for another") {
  crowd work{{with_slots("a", 1), with_slots("b", 1)}};
  work.submit(3, {.on = {"a"}});
  work.await(1);
  CHECK(work.rt.submit(add, {1, 2}, {.on = {"b"}}).get().usage.node == "b");
  CHECK(work.rt.submit(add, {1, 2}).get().usage.node == "b");
  CHECK(work.rt.submit(add, {1, 2}, {.isolation = isolation::in_process}).get() == 3);
  CHECK(work.rt.submit(add, {1, 2}, {.on = {"c"}}).get() == failure_kind::invalid_request);
  CHECK(work.finish() == tally{{"a", 3}});
}

TEST_CASE("futures leave a node that is drained, or that cannot run them") {
  crowd work{{with_slots("a", 1), with_slots("b", 1)}};
  work.submit(5);
  work.await(2);
  REQUIRE(work.rt.drain_node("a"));
  CHECK(work.finish() == tally{{"a", 1}, {"b", 4}});

  auto poor = with_slots("poor", 4);
  poor.memory_share = static_cast<double>(16_MiB) / static_cast<double>(usable_memory());
  REQUIRE(work.rt.add_node(poor));
  REQUIRE(work.rt.probe("poor"));
  // Under a budget, work without a cap is refused.
  work.submit(3);
  CHECK(work.finish() == tally{{"b", 3}});
  work.submit(3, {.memory = 64_MiB});
  CHECK(work.finish() == tally{{"b", 3}});
}

TEST_CASE("with no node to be had, every future says why") {
  crowd work{{{"away", {"false"}}}};
  work.submit(20);
  for (const auto& one : work.all) CHECK(contains(why(one.get()), "no node can be used (away: "));
}

}  // namespace
}  // namespace test

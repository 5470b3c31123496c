// Keys, groups, programs and saved state on several nodes.

#include "tests/nodes/machines.hpp"
#include "tests/services/ledger.hpp"

namespace test {
namespace {

runtime_options on_expendable_machines(std::size_t count) {
  auto chosen = on_machines(count, 2s);
  chosen.mechanism = mechanism::watch;  // An agent that is killed cannot remove its cgroups.
  for (auto& one : chosen.nodes) one.slots = 4;
  return chosen;
}

bool has_left(runtime& rt, const std::string& name) {
  return eventually([&] {
    const auto all = rt.nodes();
    return std::ranges::none_of(all, [&](auto& one) { return one.name == name && one.connected; });
  });
}

}  // namespace

TEST_SUITE_BEGIN("nodes");

TEST_CASE_FIXTURE(nodes_fixture, "keys and groups go on when their node is lost or drained") {
  for (const bool is_lost : {true, false}) {
    const scratch_folder folder;
    auto chosen = on_expendable_machines(1);
    if (is_lost) chosen.state_file = folder / "state.db";
    stage all{chosen};
    await_nodes(all.rt);
    const auto keys = all.rt.keyed(ledgers).value();
    const auto group = all.rt.spawn_group(ledgers, "", 1).value();
    const auto tree = supervise(all.rt, {}).value();
    REQUIRE(tree.start_child({"program", as_command({{"sleep", "300"}})}));
    CHECK(add_to(keys["a"], 1) == 1);
    CHECK(add_to(keys["b"], 2) == 2);
    REQUIRE(all.rt.add_node(machines(2).back()));
    await_nodes(all.rt);

    REQUIRE((is_lost ? signal_agent("node1", SIGKILL) : all.rt.drain_node("node1").has_value()));
    if (!is_lost) CHECK(has_left(all.rt, "node1"));
    CHECK(eventually([&] { return keys["a"].call(&ledger::total_of, {keys, "b"}) == 2; }));
    CHECK(add_to(keys["a"], 1) == 2);
    CHECK(eventually([&] { return group.call(&ledger::total_of, {keys, "a"}) == 2; }));
    CHECK(eventually([&] { return tree.children().at(0).restarts == 1; }));
    CHECK(tree.stop());
  }
}

TEST_CASE_FIXTURE(nodes_fixture, "a key says that no node is left, and starts on the next") {
  stage all{on_expendable_machines(1)};
  await_nodes(all.rt);
  const auto one = all.rt.keyed(ledgers).value()["one"];
  REQUIRE(all.rt.drain_node("node1"));
  CHECK(has_left(all.rt, "node1"));
  CHECK(contains(why(add_to(one, 1)), "no node can be used"));
  REQUIRE(all.rt.add_node(machines(2).back()));
  CHECK(add_to(one, 1) == 1);
}

TEST_CASE_FIXTURE(nodes_fixture, "a child without a node says so, and its calls wait") {
  stage all{on_expendable_machines(1)};
  const supervisor_options patient{.max_restarts = 1000, .backoff = 10ms, .max_backoff = 50ms};
  const auto tree = supervise(all.rt, patient, {{"w", as_worker(ledgers, "")}}).value();
  const auto one = tree.ref<ledger>("w").value();
  const auto group = all.rt.spawn_group(ledgers, "member", 1).value();
  CHECK(add_to(one, 1) == 1);
  REQUIRE(all.rt.drain_node("node1"));
  REQUIRE(signal_agent("node1", SIGKILL));
  CHECK(eventually([&] { return tree.children().at(0).state == child_state::waiting_for_node; }));
  const auto total = one.ask(&ledger::total);
  const auto key = group.ask(&ledger::key);
  CHECK(one.call(&ledger::total, {.timeout = 10ms}).error().began == false);
  REQUIRE(all.rt.add_node(machines(2).back()));
  CHECK(total.get() == 1);
  CHECK(key.get() == "member");
}

TEST_SUITE_END();

}  // namespace test

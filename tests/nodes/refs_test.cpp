// Actors that talk within and across nodes.

#include "tests/actors/call_graphs.hpp"
#include "tests/actors/chaos.hpp"
#include "tests/nodes/machines.hpp"

namespace test {
namespace {

runtime_options with_room(runtime_options chosen) {
  for (auto& one : chosen.nodes) one.slots = 16;
  return chosen;
}

player_ref player_on(runtime& rt, const std::string& name, mailbox_limits bounds = {}) {
  return spawn_player(rt, {.on = {name}, .mailbox = bounds});
}

}  // namespace

TEST_SUITE_BEGIN("nodes");

TEST_CASE_FIXTURE(nodes_fixture, "actors call, send, spawn, monitor and link across nodes") {
  stage all{with_room(on_machines(2))};
  const auto first = player_on(all.rt, "node1");
  const auto second = player_on(all.rt, "node2", {.messages = 8});
  const auto here = spawn_player(all.rt, {.isolation = isolation::in_process});
  CHECK(first.call(&player::relay, {second, "trace"}, {.trace = 3}) == "3");
  CHECK(first.call(&player::relay, {here, "fill 3"}).value().size() == 3_MiB);
  CHECK(first.call(&player::send_notes, {second, 0, 300}) == 300);
  CHECK(second.call(&player::notes) == numbers(0, 300));
  REQUIRE(first.call(&player::start_timer, {here, 1, 1ms, true}));
  CHECK(eventually([&] { return here.call(&player::notes).value().size() > 3; }));
  REQUIRE(first.call(&player::cancel_timer, ""));
  const auto noted = here.call(&player::notes).value();

  const auto child = second.call(&player::spawn_child, {"", 0}).value();
  REQUIRE(here.call(&player::monitor, child));
  REQUIRE(first.call(&player::link, child));
  CHECK(status(first.call(&player::relay, {child, "abort"})) != "ok");
  CHECK(first.ended().get().error().cause().value().signal == SIGABRT);
  CHECK(eventually([&] { return here.call(&player::notes).value().size() == noted.size() + 1; }));
  CHECK(here.call(&player::downs).value().at(0).actor == child.id());
}

TEST_CASE_FIXTURE(nodes_fixture, "two actors on one node talk without the link to the host") {
  // The host's thread for the link calls the event hook, so this hook keeps the link unread.
  const inbox<bool> is_held;
  const inbox<bool> may_go_on;
  auto chosen = with_room(on_machines(1));
  chosen.on_event = [=](const worker_event& event) {
    if (event.name != "square" || event.kind != worker_event_kind::started) return;
    is_held.put(true);
    may_go_on.take();
  };
  runtime rt{chosen};
  const auto from = player_on(rt, "node1");
  const auto to = player_on(rt, "node1");
  REQUIRE(to.call(&player::notes));
  meeting place;
  blocked waiting{from};
  REQUIRE(from.send(&player::send_notes, {to, 0, 5000}));
  REQUIRE(from.send(&player::relay, {to, place.action()}));
  REQUIRE(to.call(&player::notes));
  const auto holding = rt.submit(square, 2);
  is_held.take();
  waiting.release();
  place.arrival();
  place.release();
  may_go_on.put(true);
  CHECK(to.call(&player::notes) == numbers(0, 5000));
}

TEST_CASE_FIXTURE(nodes_fixture, "a cycle of waits across nodes is found") {
  stage all{with_room(on_machines())};
  std::vector<player_ref> actors;
  for (const auto* name : {"node1", "node1", "node2", "node2", "node3"}) {
    actors.push_back(player_on(all.rt, name, {.messages = 3}));
  }
  actors.push_back(
      spawn_player(all.rt, {.isolation = isolation::in_process, .mailbox = {.messages = 3}}));
  std::mt19937 random{seed()};
  for (int round = 0; round < 10; ++round) check_random_call_graph(actors, random);
  check_cycles_through_sinks(actors.at(0), actors.at(2));
}

TEST_CASE_FIXTURE(nodes_fixture, "an actor that is lost with its node ends with node_lost") {
  auto chosen = with_room(on_machines(2));
  chosen.mechanism = mechanism::watch;  // An agent that is killed cannot remove its cgroups.
  stage all{chosen};
  const auto lost = player_on(all.rt, "node1");
  const auto watcher = player_on(all.rt, "node2");
  REQUIRE(watcher.call(&player::monitor, lost));
  const auto kept = lost.ask(&player::keep);
  REQUIRE(lost.call(&player::notes));
  const blocked busy{lost};
  const auto queued = lost.ask(&player::notes);
  REQUIRE(lost.send(&player::note, 1));
  REQUIRE(signal_agent("node1", SIGKILL));
  CHECK(status(kept.get()) == "node_lost");
  CHECK(queued.get().error().cause().value().kind == failure_kind::node_lost);
  CHECK(!queued.get().error().began.has_value());
  CHECK(status(lost.ended().get()) == "node_lost");
  CHECK(all.failed.take().verdict.value().detail["messages"] == 1);
  CHECK(eventually([&] { return watcher.call(&player::downs).value().size() == 1; }));
}

TEST_CASE_FIXTURE(nodes_fixture, "a supervised actor that moves to another node loses no message") {
  application app{with_room(on_machines(1))};
  await_nodes(app.rt);
  const scratch_folder folder;
  const auto tree = supervise(app.rt, {}, {{"one", as_worker(players, {"", {}})}}).value();
  const auto one = tree.ref<player>("one").value();
  REQUIRE(one.call(&player::note, 1));  // A successor has no notes.
  REQUIRE(app.rt.add_node(machines(2).back()));
  await_nodes(app.rt);
  int sent = 0;
  for (bool has_moved = false; !has_moved; ++sent) {
    if (sent == 20) REQUIRE(app.rt.drain_node("node1"));
    REQUIRE(why(one.send(&player::act, "mark " + folder / "log")) == "ok");
    if (sent % 20 == 19) has_moved = one.call(&player::notes).value().empty();
  }
  CHECK(std::ranges::count(slurp(folder / "log"), '\n') == sent);
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
  one.ended().wait();
}

TEST_SUITE_END();
TEST_SUITE_BEGIN("node-chaos");

TEST_CASE_FIXTURE(nodes_fixture,
                  "random graphs of actors keep every promise while nodes are lost") {
  auto chosen = with_room(on_machines(3, 2s));
  chosen.mechanism = mechanism::watch;  // An agent that is killed cannot remove its cgroups.
  run_actor_chaos(chosen, [](std::mt19937& random) {
    signal_agent("node" + std::to_string(1 + random() % 2), random() % 2 == 0 ? SIGKILL : SIGTERM);
  });
}

TEST_SUITE_END();

}  // namespace test

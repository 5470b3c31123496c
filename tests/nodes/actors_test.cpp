// Leases and supervisors on nodes, beyond what their own suites show when they run through one.

#include "libcore/process/memory.hpp"
#include "tests/caf/caf_fixture.hpp"
#include "tests/nodes/machines.hpp"

namespace test {
namespace {

runtime_options named_machines(std::size_t count, std::chrono::milliseconds silence = 60s) {
  auto chosen = on_machines(count, silence);
  for (auto& one : chosen.nodes) one.environment["WHERE"] = one.name;
  return chosen;
}

std::string place_of(lease<puppet>& held) { return held.call(acting, "getenv WHERE").value(); }

std::vector<child_spec> four_children(const std::string& script = "") {
  std::vector<child_spec> all;
  for (const char* name : {"a", "b", "c", "d"}) all.push_back({name, as_worker(puppets, script)});
  return all;
}

strings places_in(application& app, const supervisor& tree) {
  strings all;
  for (const char* name : {"a", "b", "c", "d"}) {
    const auto answer = app.perform_on(tree.child(name), "getenv WHERE");
    all.push_back(answer ? *answer : status(answer));
  }
  return all;
}

TEST_SUITE_BEGIN("nodes");

TEST_CASE_FIXTURE(nodes_fixture,
                  "leases are spread by load, go where they are told, and stay warm") {
  runtime rt{named_machines(3)};
  await_nodes(rt);
  pool workers{rt, {.max_workers = 4}};
  std::vector<lease<puppet>> held;
  std::set<std::string> places;
  for (int count = 0; count < 3; ++count)
    places.insert(place_of(held.emplace_back(workers.acquire(puppets, "").value())));
  CHECK(places.size() == 3);
  auto told = workers.acquire(puppets, "", {.on = {"node2"}}).value();
  CHECK(place_of(told) == "node2");
  CHECK(held[2].call(adding, 5).value() == 5);
  held[2].release();
  CHECK(workers.acquire(puppets, "").value().call(totalling).value() == 5);
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "a slow sink holds back its own worker, in flat memory, and no other") {
  runtime rt{named_machines(1)};
  pool workers{rt, {.max_workers = 2}};
  auto slow = workers.acquire(puppets, "").value();
  auto other = workers.acquire(puppets, "").value();
  const auto both_sides = [] {
    return resident_bytes() +
           internal::sample_process(processes_with("--bulkhead-agent").at(0)).value().own;
  };
  const auto before = both_sides();
  std::stop_source stop;
  const auto ended = slow.stream(counting, {-1, ""}, {.stop = stop.get_token()}, [&](int row) {
    if (row != 1000) return;
    for (int call = 1; call <= 300; ++call) REQUIRE(other.call(adding, 1).value() == call);
    const auto is_asleep = [](pid_t pid) {
      return !contains(slurp(internal::proc_path(pid, "stat")), ") R ");
    };
    CHECK(
        eventually([&] { return std::ranges::all_of(processes_with("--bulkhead-"), is_asleep); }));
    if (!is_sanitized()) CHECK(both_sides() < before + 16_MiB);
    stop.request_stop();
  });
  CHECK(status(ended) == "cancelled");
  CHECK(other.valid());
}

TEST_CASE_FIXTURE(nodes_fixture, "a lost node ends its leases, and counts as one failure") {
  runtime rt{named_machines(1)};
  pool workers{rt, {.max_workers = 3, .max_restarts = 1}};
  auto idle = workers.acquire(puppets, "").value();
  auto busy = workers.acquire(puppets, "").value();
  meeting place;
  auto calling = in_background([&] { return busy.call(acting, place.action()); });
  place.arrival();
  REQUIRE(signal_agent("node1", SIGKILL));
  CHECK(status(calling.get()) == "node_lost");
  CHECK(status(idle.call(totalling)) == "node_lost");
  CHECK(status(idle.call(totalling)) == "lease_invalid");
  CHECK(workers.snapshot().restarts[restart_reason::node_lost] == 2);
  CHECK(why(workers.acquire(puppets, "")) == "ok");
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "an actor exits with node_lost, and its monitor hears of it once") {
  application app{named_machines(1)};
  const auto worker = spawn(app.rt, puppets, "");
  const auto reason = exit_of(worker);
  REQUIRE(status(app.perform_on(worker, "pid")) == "ok");
  REQUIRE(signal_agent("node1", SIGKILL));
  CHECK(verdict_in(reason.take()) == "node_lost");
  CHECK(reason.is_empty());
}

TEST_CASE_FIXTURE(nodes_fixture, "a supervisor gives up on a child whose only node stays away") {
  with_enough_time(1s, [](std::chrono::milliseconds silence) {
    const scratch_folder folder;
    auto chosen = on_machines(0, silence);
    const auto only_once = "mkdir " + folder / "dialled" + R"( && NODE=node1 exec "$@")";
    chosen.nodes = {{"node1", {"sh", "-c", only_once, "sh"}}};
    application app{chosen};
    const auto tree = supervise(app.rt, {}, {{"w", as_worker(puppets, "")}}).value();
    if (!app.perform_on(tree.child("w"), "say")) return false;
    signal_agent("node1", SIGKILL);
    CHECK(verdict_in(exit_of(tree.actor()).take()) == "restart_limit_exceeded");
    return true;
  });
}

TEST_CASE_FIXTURE(
    nodes_fixture,
    "a supervisor restarts a silent node's children, as one failure, once they are dead") {
  with_enough_time(1s, [](std::chrono::milliseconds silence) {
    application app{named_machines(2, silence)};
    await_nodes(app.rt);
    const auto tree = supervise(app.rt, {.max_restarts = 1}, four_children()).value();
    const auto before = places_in(app, tree);
    std::vector<pid_t> old;
    for (const pid_t pid : processes_with("--bulkhead-spawner")) {
      if (is_on(pid, "node1")) old.push_back(pid);
    }
    const bool was_sound = app.rt.nodes()[0].losses + app.rt.nodes()[1].losses == 0;
    signal_agent("node1", SIGSTOP);
    REQUIRE(eventually([&] { return app.rt.nodes()[0].losses > 0; }));
    const auto is_place = [](const std::string& answer) {
      return answer == "node1" || answer == "node2";
    };
    places_in(app, tree);  // A call may still meet the old actor.
    const auto now = places_in(app, tree);
    const bool stayed_sound = was_sound && app.rt.nodes()[0].losses + app.rt.nodes()[1].losses == 1;
    if (stayed_sound) {
      CHECK(std::ranges::count(before, "node1") == 2);
      CHECK(std::ranges::all_of(now, is_place));
      CHECK(std::ranges::none_of(old, is_alive));
    }
    send_exit(tree.actor(), caf::exit_reason::user_shutdown);
    return stayed_sound;
  });
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "draining moves children in order, after their calls, and costs no restart") {
  const inbox<std::string> moved;
  auto chosen = named_machines(1);
  chosen.on_event = [&](const worker_event& event) {
    if (event.kind == worker_event_kind::restarted) moved.put(event.name);
  };
  application app{chosen};
  const auto tree = supervise(app.rt, {.max_restarts = 0}, four_children()).value();
  CHECK(places_in(app, tree) == strings(4, "node1"));
  meeting place;
  auto calling = in_background([&] { return app.perform_on(tree.child("a"), place.action()); });
  place.arrival();
  REQUIRE(status(app.rt.add_node(named_machines(2).nodes.back())) == "ok");
  REQUIRE(status(app.rt.drain_node("node1")) == "ok");
  CHECK(moved.take() == "a");
  place.release();
  CHECK(why(calling.get()) == "ok");
  CHECK(strings{moved.take(), moved.take(), moved.take()} == strings{"b", "c", "d"});
  CHECK(eventually([&] { return app.rt.nodes().size() == 1; }));
  CHECK(places_in(app, tree) == strings(4, "node2"));
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
}

TEST_CASE_FIXTURE(nodes_fixture, "a child stays on a draining node until another has room") {
  auto chosen = named_machines(2);
  chosen.nodes.back().slots = 1;
  application app{chosen};
  await_nodes(app.rt);
  pool workers{app.rt, {.max_workers = 1}};
  auto in_the_way = workers.acquire(puppets, "", {.on = {"node2"}}).value();
  const auto tree = supervise(app.rt, {.max_restarts = 0}, {{"a", as_worker(puppets, "")}}).value();
  const auto place = [&] {
    return app.perform_on(tree.child("a"), "getenv WHERE").value_or("none");
  };
  REQUIRE(place() == "node1");
  REQUIRE(status(app.rt.drain_node("node1")) == "ok");
  for (int call = 0; call < 50; ++call) REQUIRE(place() == "node1");
  in_the_way.cycle();
  CHECK(eventually([&] { return place() == "node2"; }));
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

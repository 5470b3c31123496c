// Nodes that die, fall silent or never answer.

#include <thread>

#include "tests/nodes/machines.hpp"

namespace test {
namespace {

/// The node's own processes, so that none can be told from a worker that outlives its agent.
bool has_helpers(const std::string& name) {
  return std::ranges::any_of(processes_with("--bulkhead-spawner"),
                             [&](pid_t pid) { return is_on(pid, name); });
}

/// A node that runs this shell code first, as a login would.
node after_login(const std::string& script) {
  return {"odd", {"sh", "-c", script + "\nexec \"$0\""}};
}

std::string fate_on(node only) {
  auto chosen = options();
  chosen.nodes = {std::move(only)};
  return why(runtime{chosen}.run(square, 3));
}

TEST_SUITE_BEGIN("nodes");

TEST_CASE_FIXTURE(nodes_fixture, "only what a lost node held is lost, and the node comes back") {
  runtime rt{on_machines(2)};
  await_nodes(rt);
  for (const int signal : {SIGKILL, SIGTERM}) {
    meeting place;
    auto running = in_background(
        [&] { return rt.map_settled(act, strings(6, place.action()), {.per_node = 1}); });
    place.arrival();
    place.arrival();
    const auto losses = rt.nodes().front().losses;
    REQUIRE(signal_agent("node1", signal));
    REQUIRE(eventually([&] { return rt.nodes().front().losses > losses; }));
    place.release(6);
    const auto all = running.get();
    CHECK(std::ranges::count(all, "ok", [](const auto& done) { return status(done); }) == 5);
    const auto lost = std::ranges::find_if(all, [](const auto& done) { return !done; });
    CHECK(status(*lost) == "node_lost");
    CHECK(lost->usage.node == "node1");
    CHECK(status(rt.run(square, 2, {.on = {"node1"}})) == "ok");
  }
}

TEST_CASE_FIXTURE(nodes_fixture, "a frozen agent's workers are dead before their items run again") {
  with_enough_time(1s, [](std::chrono::milliseconds silence) {
    runtime rt{on_machines(2, silence)};
    await_nodes(rt);
    meeting place;
    const scratch_folder folder;
    const command alone{{"flock", "--nonblock", folder / "lock", "sh", "-c", place.script()}};
    auto running = in_background([&] { return rt.run(exec, alone, {.retry = {.attempts = 2}}); });
    place.arrival();
    const bool was_sound = rt.nodes()[0].losses + rt.nodes()[1].losses == 0;
    signal_agent("node1", SIGSTOP);
    while (!is_ready(running) && !place.has_arrival(10ms)) {
    }
    place.release();
    const auto done = running.get();
    if (!was_sound || status(done) == "node_lost") return false;
    CHECK(why(done) == "ok");
    CHECK(done.usage.attempts == 2);
    return true;
  });
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "a job that is terminated just before its agent is lost, and has not failed") {
  runtime rt{on_machines(1)};
  CHECK(rt.run(exec, shell("kill $$")).error().signal == SIGTERM);
  CHECK(eventually([&] {
    meeting place;
    const auto script = place.script() + " # to be terminated";
    auto running = in_background([&] { return rt.run(exec, shell(script)); });
    place.arrival();
    const pid_t job = processes_with(script).at(0);
    ::kill(job, SIGTERM);
    REQUIRE(eventually([&] { return !is_alive(job); }));
    std::this_thread::sleep_for(50ms);
    signal_agent("node1", SIGTERM);
    return status(running.get()) == "node_lost";
  }));
}

TEST_CASE_FIXTURE(nodes_fixture, "a run that is done does not wait out a silent node") {
  runtime rt{on_machines(2, 1h)};
  await_nodes(rt);
  meeting place;
  std::string idle;
  const auto ended = rt.for_each(act, {"say", place.action()}, {.per_node = 1},
                                 [&](const outcome<std::string>& done) {
                                   if (!idle.empty()) return;
                                   place.arrival();
                                   REQUIRE(signal_agent(idle = done.usage.node, SIGSTOP));
                                   place.release();
                                 });
  CHECK(why(ended) == "ok");
  signal_agent(idle, SIGCONT);
}

TEST_CASE_FIXTURE(nodes_fixture, "a pause stops the clocks of both sides") {
  with_enough_time(500ms, [](std::chrono::milliseconds silence) {
    runtime rt{on_machines(1, silence)};
    meeting place;
    auto running =
        in_background([&] { return rt.run(act, place.action(), {.timeout = 2 * silence}); });
    while (!is_ready(running) && !place.has_arrival(10ms)) {
    }
    rt.pause();
    std::this_thread::sleep_for(3 * silence);
    rt.resume();
    place.release();
    return running.get().has_value();
  });
}

TEST_CASE_FIXTURE(nodes_fixture, "destroying the runtime ends what its nodes are doing") {
  std::optional<runtime> rt{std::in_place, on_machines(1)};
  pool workers{*rt, {.max_workers = 1}};
  auto held = workers.acquire(puppets, "").value();
  meeting place;
  auto calling = in_background([&] { return held.call(acting, place.action()); });
  place.arrival();
  rt.reset();
  CHECK(status(calling.get()) == "cancelled");
  CHECK_FALSE(has_helpers("node1"));
}

TEST_SUITE_END();
TEST_SUITE_BEGIN("launchers");

TEST_CASE_FIXTURE(nodes_fixture, "a login script may print, and read some of its input") {
  CHECK(fate_on(after_login("echo Welcome; printf 'no newline'; echo warning >&2")) == "ok");
  CHECK(fate_on(after_login("read one; read two; head -c 7 >/dev/null")) == "ok");
  CHECK(fate_on({"splits", {"sh", "-c", "exec sh -c \"$*\"", "ssh"}}) == "ok");
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "a node that cannot be used is explained in its launcher's words") {
  CHECK(contains(fate_on(after_login("echo 'Permission denied' >&2; exit 255")),
                 "start_failed: no node can be used (odd: Permission denied)"));
  CHECK(contains(fate_on({"typo", {"no-such-launcher"}}), "no-such-launcher: it is not in PATH"));
  CHECK(contains(fate_on(after_login("read password </dev/tty || exit")), "/dev/tty"));
  CHECK(contains(fate_on(after_login("yes")), "printed more than 1 MiB"));
  CHECK(contains(fate_on(after_login("PATH=/nowhere; exec /bin/sh")), "does not find uname"));
  CHECK(contains(fate_on({"", {"env"}}), "invalid_request"));
  CHECK(contains(fate_on({"idle", {}}), "has no launcher"));

  auto impatient = options();
  impatient.node_timeout = impatient.start_timeout = 300ms;
  impatient.nodes = {after_login("exec cat >/dev/null 3>&1")};
  CHECK(contains(why(runtime{impatient}.run(square, 3)), "a login script reads stdin"));
}

TEST_CASE_FIXTURE(nodes_fixture, "a refused login is not tried again soon, even for new work") {
  const scratch_folder folder;
  const auto failing = [&](const std::string& name, const std::string& words) {
    auto made = after_login("echo >>" + folder / name + "; echo '" + words + "' >&2; exit 255");
    made.name = name;
    return made;
  };
  auto chosen = options();
  chosen.nodes = {failing("refusing", "me@there: Permission denied (publickey)."),
                  failing("down", "Connection refused")};
  runtime rt{chosen};
  CHECK(contains(why(rt.run(square, 3)), "Permission denied"));
  // The other node is the clock: its fifth attempt comes after two seconds.
  CHECK(eventually([&] { return slurp(folder / "down").size() >= 5; }));
  CHECK(contains(why(rt.run(square, 3, {.on = {"refusing"}})), "Permission denied"));
  CHECK(slurp(folder / "refusing").size() == 1);
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "a worker program that is missing, mute or something else is named") {
  const scratch_folder folder;
  const auto fate_with = [](const std::string& path, const run_options& limits = {}) {
    auto chosen = options();
    chosen.worker_program = path;
    chosen.nodes = {nearby("node1")};
    return why(runtime{chosen}.run(square, 3, limits));
  };
  CHECK(contains(fate_with(folder / "missing"), "missing: No such file"));
  CHECK(contains(fate_with("/bin/false"), "must begin with bulkhead::init"));
  spit(folder / "mute", "#!/bin/sh\nexec sleep 300\n");
  REQUIRE(::chmod((folder / "mute").c_str(), 0700) == 0);
  CHECK(contains(fate_with(folder / "mute", {.deadline = after(200ms)}), "the deadline passed"));
}

TEST_CASE_FIXTURE(nodes_fixture, "a run goes on without the nodes that are out of reach") {
  std::set<std::string> told;
  auto chosen = options();
  chosen.nodes = {after_login("echo no route >&2; exit 1"),
                  {"mute", {"sh", "-c", "exec sleep 100"}},
                  nearby("node1")};
  chosen.on_node = [&](const node_snapshot& one) { told.insert(one.name + ':' + one.problem); };
  {
    runtime rt{chosen};
    CHECK(rt.map(square, {1, 2, 3}).value() == std::vector{1, 4, 9});
    CHECK(contains(why(rt.probe("odd")), "no route"));
  }
  CHECK(told == std::set<std::string>{"node1:", "odd:no route"});
}

TEST_CASE_FIXTURE(nodes_fixture, "junk from a node costs only that node") {
  const scratch_folder folder;
  auto chosen = options();
  chosen.nodes = {after_login("[ -e " + folder / "once" + " ] && exit; : >" + folder / "once" +
                              "; (read go <" + folder / "go" + "; head -c 50M /dev/urandom) & :")};
  REQUIRE(::mkfifo((folder / "go").c_str(), 0600) == 0);
  runtime rt{chosen};
  meeting place;
  auto running = in_background([&] { return rt.run(act, place.action()); });
  place.arrival();
  spit(folder / "go", "\n");
  CHECK(contains(why(running.get()), "node_lost: the node 'odd' was lost with it"));
  CHECK(contains(why(rt.run(square, 1)), "node_lost: no node can be used"));
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

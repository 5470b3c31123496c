// Runs on nodes that stay up.

#include <map>
#include <random>

#include "tests/nodes/machines.hpp"

namespace test {
namespace {

namespace fs = std::filesystem;

/// All of an outcome that should not depend on where it ran.
template <class T>
std::string account_of(const outcome<T>& done) {
  auto text = status(done) + " after " + std::to_string(done.usage.attempts) + " under " +
              std::to_string(done.usage.cap_bytes) + ' ' +
              std::string{to_string(done.usage.mechanism)};
  if constexpr (std::same_as<T, output>) {
    if (done) return text + done->out + '|' + done->err;
  } else if (done) {
    return text + *done;
  }
  const auto& error = done.error();
  return text + error.message + error.detail.dump() + error.output.out + '|' + error.output.err +
         std::to_string(error.exit_code.value_or(-1));
}

template <class R, class A>
void compare_with_here(runtime& rt, const task<R(A)>& work, const std::vector<A>& items,
                       run_options chosen) {
  chosen.on = {"local"};
  const auto here = rt.map_settled(work, items, chosen);
  chosen.on = {"node1", "node2"};
  const auto there = rt.map_settled(work, items, chosen);
  for (std::size_t at = 0; at < items.size(); ++at) {
    CHECK(account_of(there[at]) == account_of(here[at]));
    CHECK(here[at].usage.node.empty());
    CHECK((there[at].usage.node == "node1" || there[at].usage.node == "node2"));
  }
}

TEST_SUITE_BEGIN("nodes");

TEST_CASE_FIXTURE(nodes_fixture, "every verdict on a node is the one that this machine gives") {
  auto chosen = on_machines(2);
  chosen.nodes.push_back(local_node());
  runtime rt{chosen};
  const strings scripts{"say fine",       "crash",      "abort",
                        "sigkill",        "exit 3",     "throw up",
                        "error no",       "hog 200",    "nest 2 say deep",
                        "nest 1 hog 200", "forge_kind", "print lost; complain it; exit 4"};
  for (const auto level : {isolation::fresh, isolation::warm}) {
    compare_with_here(rt, act, scripts,
                      {.memory = 64_MiB, .isolation = level, .capture_output = true});
    compare_with_here(rt, act, {"hang", "nest 1 hang"}, {.timeout = 100ms, .isolation = level});
  }
  compare_with_here(rt, act, {"spin"}, {.cpu_time = 50ms});
  compare_with_here(rt, act, {"fork 9; hang"}, {.max_processes = 4});
  compare_with_here(rt, act, {"hog 40", "hog 300", "crash"},
                    {.memory = 32_MiB, .memory_up_to = 128_MiB, .retry = {.attempts = 2}});
  const std::vector<command> commands{
      shell("echo out; echo err >&2"),
      shell("echo half; exit 7"),
      shell("kill -SEGV $$"),
      {.argv = {"tr", "a", "b"}, .input = "banana"},
      {.argv = {"no-such-program"}},
      {.argv = {"sh", "-c", "echo $X; pwd"}, .environment = {{"X", "'y z'"}}, .directory = "/usr"}};
  compare_with_here(rt, exec, commands, {.memory = 64_MiB});
  if (can_confine(rt)) {
    compare_with_here(rt, exec, {shell("cat /etc/passwd >/usr/copy")}, {.confine = confinement{}});
  }
}

TEST_CASE_FIXTURE(nodes_fixture, "a run fills every node up to per_node, and no further") {
  runtime rt{on_machines()};
  meeting place;
  auto running = in_background([&] {
    return rt.map_settled(act, strings(7, place.action()), {.concurrency = 1, .per_node = 2});
  });
  for (int count = 0; count < 6; ++count) place.arrival();
  CHECK_FALSE(place.has_arrival(100ms));
  place.release(7);
  std::map<std::string, int> items;
  for (const auto& done : running.get()) items[done.usage.node] += done ? 1 : 0;
  CHECK(items["node1"] >= 2);
  CHECK(items["node1"] + items["node2"] + items["node3"] == 7);
  CHECK(rt.snapshot().workers_started == 7);
  CHECK(rt.snapshot().slots_held == 0);
  for (const auto& one : rt.nodes()) CHECK((one.connected && one.cpus > 0 && one.memory > 0));
}

TEST_CASE_FIXTURE(nodes_fixture, "values of any size come back whole and in order") {
  runtime rt{on_machines()};
  std::mt19937 random{seed()};
  strings items{std::string(24_MiB, 'x'), ""};
  for (int count = 0; count < 3000; ++count) {
    auto& item = items.emplace_back(random() % (count % 300 == 0 ? 3_MiB : 200), '\0');
    for (std::size_t at = 0; at < item.size(); at += 1 + at / 64)
      item[at] = static_cast<char>(random());
  }
  CHECK((rt.map(echo, items, {.isolation = isolation::warm}).value() == items));
}

TEST_CASE_FIXTURE(nodes_fixture, "progress, output, stops and deadlines reach across") {
  runtime rt{on_machines(1)};
  strings heard;
  run_options listening{
      .on_progress =
          [&](const progress& step) { heard.push_back(step.phase + std::to_string(step.index)); },
      .on_diagnostic = [&](const diagnostic& note) { heard.push_back(note.message); },
      .trace = "t1",
      .capture_output = true,
      .on_output = [&](const output_chunk& chunk) { heard.push_back(chunk.bytes); },
      .per_node = 1};
  CHECK(rt.map(act, {"warn careful; trace", "progress 1; print hi"}, listening).value().front() ==
        R"("t1")");
  std::ranges::sort(heard);  // Output takes another way than the rest.
  CHECK(heard == strings{"careful", "hi", "work1"});

  meeting place;
  std::stop_source stop;
  auto stopped =
      in_background([&] { return rt.run(act, place.action(), {.stop = stop.get_token()}); });
  place.arrival();
  stop.request_stop();
  CHECK(status(stopped.get()) == "cancelled");
  const auto deadline = after(300ms);
  CHECK(contains(why(rt.run(act, "hang", {.deadline = deadline})), "the deadline passed"));
  CHECK(has_passed(deadline));
  CHECK(status(rt.run(act, "say soon", {.deadline = after(1min)})) == "ok");
}

TEST_CASE_FIXTURE(nodes_fixture, "what workers print has reached the host when the call returns") {
  runtime rt{on_machines(1)};
  pool workers{rt, {.max_workers = 1}};
  const scratch_folder folder;
  const internal::unique_fd kept{::dup(STDOUT_FILENO)};
  std::cout.flush();
  ::dup2(internal::unique_fd{::creat((folder / "out").c_str(), 0600)}.get(), STDOUT_FILENO);
  std::ignore = rt.run(act, "print one");
  std::ignore = rt.run(exec, {.argv = {"seq", "100000"}, .streams = streams::inherit});
  std::ignore = workers.acquire(puppets, "print two").value().call(acting, "print three");
  const auto printed = slurp(folder / "out");
  ::dup2(kept.get(), STDOUT_FILENO);
  CHECK(printed.starts_with("one1\n2\n"));
  CHECK(printed.ends_with("\n100000\ntwothree"));
}

TEST_CASE_FIXTURE(nodes_fixture, "each node keeps to a memory budget of its own") {
  auto chosen = on_machines(2);
  chosen.memory_budget = 100_MiB;
  runtime rt{chosen};
  meeting place;
  auto running = in_background(
      [&] { return rt.map(act, strings(5, place.action()), {.memory = 64_MiB, .per_node = 4}); });
  place.arrival();
  place.arrival();
  CHECK_FALSE(place.has_arrival(100ms));
  place.release(5);
  CHECK(status(running.get()) == "ok");
  CHECK(rt.snapshot().peak_memory_held == 128_MiB);
}

TEST_CASE_FIXTURE(nodes_fixture, "items that wait behind a slow one go to a node that is idle") {
  runtime rt{on_machines(2)};
  await_nodes(rt);
  meeting place;
  strings scripts(200, "say quick");
  scripts[100] = place.action();
  std::size_t settled = 0;
  const auto ended = rt.for_each(act, scripts, {.per_node = 1},
                                 [&](std::size_t, const outcome<std::string>& done) {
                                   CHECK(done.usage.attempts == 1);
                                   if (++settled == scripts.size() - 1) place.release();
                                 });
  CHECK(status(ended) == "ok");
}

TEST_CASE_FIXTURE(nodes_fixture, "nodes join and leave while a run goes on") {
  runtime rt{options()};
  meeting place;
  auto running = in_background([&] {
    return rt.map_settled(act, strings(5, place.action()), {.concurrency = 1, .per_node = 1});
  });
  place.arrival();
  for (const auto& one : machines(2)) {
    REQUIRE(why(rt.add_node(one)) == "ok");
    place.arrival();
  }
  CHECK(contains(why(rt.add_node(machines(1).front())), "two nodes called 'node1'"));
  CHECK(status(rt.drain_node("local")) == "ok");
  CHECK(status(rt.drain_node("node1")) == "ok");
  place.release(5);
  strings places;
  for (const auto& done : running.get()) places.push_back(done ? done.usage.node.str() : why(done));
  CHECK(places == strings{"", "node1", "node2", "node2", "node2"});
  CHECK(eventually([&] { return rt.nodes().size() == 1; }));
  CHECK(contains(why(rt.run(square, 2, {.on = {"node1"}})), "node1: it was drained"));
  CHECK(contains(why(rt.run(square, 2, {.on = {"node9"}})), "no node called 'node9'"));
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "files are sent to a private folder, and fetched whole or not at all") {
  runtime rt{on_machines(1)};
  const scratch_folder folder;
  fs::create_directories(folder / "in/deep");
  spit(folder / "in/deep/a b", "one\n");
  fs::create_symlink("deep/a b", folder / "in/link");
  spit(folder / "large", std::string(9_MiB, 'x'));
  const auto job = [&](const std::string& script, std::vector<fs::path> send,
                       std::vector<fs::path> fetch) {
    return rt.run(exec, {.argv = {"sh", "-c", script},
                         .directory = folder.path,
                         .send = std::move(send),
                         .fetch = std::move(fetch)});
  };

  const auto made =
      job("cat in/link large >out/both; echo : >tool; chmod +x tool; echo x >other; pwd",
          {"in", "./large"}, {"out/both", "tool"});
  REQUIRE(why(made) == "ok");
  CHECK((slurp(folder / "out/both") == "one\n" + slurp(folder / "large")));
  CHECK(::access((folder / "tool").c_str(), X_OK) == 0);
  const auto private_folder = made->out.substr(0, made->out.size() - 1);
  CHECK(status(rt.run(exec, {.argv = {"test", "!", "-e", private_folder}})) == "ok");

  const auto partial = job("echo new >tool; echo said", {"in"}, {"tool", "forgotten"});
  CHECK(contains(why(partial), "forgotten: No such file"));
  CHECK(partial.error().output.out == "said\n");
  CHECK(partial.error().exit_code != 0);
  CHECK(job("echo new >tool; exit 1", {"in"}, {"tool"}).error().exit_code == 1);
  CHECK(contains(why(job("echo x >in", {"large"}, {"in"})), "could not be fetched"));
  CHECK(slurp(folder / "tool") == ":\n");
  CHECK(contains(why(job(":", {"missing"}, {})), "missing: No such file"));
  CHECK(contains(why(job(":", {"in"}, {"../up"})), "not a relative path within"));
  CHECK(std::distance(fs::directory_iterator{folder.path}, {}) == 4);
}

TEST_CASE_FIXTURE(nodes_fixture,
                  "each worker on a node is announced once as started and once as ended") {
  strings events;
  auto chosen = on_machines(1);
  chosen.on_event = [&](const worker_event& event) {
    events.push_back(std::string{to_string(event.kind)} + ' ' + event.usage.node.str() +
                     (event.verdict ? ' ' + std::string{to_string(event.verdict->kind)} : ""));
  };
  {
    runtime rt{chosen};
    CHECK(status(rt.run(act, "crash")) == "runtime_error");
    meeting place;
    auto doomed = in_background([&] { return rt.run(act, place.action()); });
    place.arrival();
    REQUIRE(signal_agent("node1", SIGKILL));
    CHECK(status(doomed.get()) == "node_lost");
  }
  CHECK(events == strings{"started node1", "ended node1 runtime_error", "started node1",
                          "ended node1 node_lost"});
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

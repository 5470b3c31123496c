#include <random>

#include "tests/services/ledger.hpp"

namespace test {
namespace {

player_ref group_of(runtime& rt, std::size_t size, const worker_options& chosen = {}) {
  return rt.spawn_group(players, {"", {}}, size, capped(chosen)).value();
}

}  // namespace

TEST_SUITE_BEGIN("services");

TEST_CASE_FIXTURE(stage, "whichever member is free serves the next message") {
  const auto group = group_of(rt, 3, {.name = "group"});
  CHECK(rt.find<player>("group") == group);
  const blocked first{group};
  blocked second{group};
  std::set<std::string> others;
  for (int round = 0; round < 2 * calls_until_direct; ++round) others.insert(pid_of(group));
  CHECK(others.size() == 1);
  CHECK(spawn_player(rt).call(&player::relay, {group, "pid"}) == *others.begin());

  // A member stays busy when its caller gives up.
  const blocked third{group};
  third.outcome.cancel();
  const auto waiting = group.ask(&player::act, "pid");
  second.release();
  CHECK(waiting.get() == std::to_string(second.pid));
  int rows = 0;
  CHECK(group.stream(&player::count, 5, {}, [&](int /*row*/) { ++rows; }) == 5);
  CHECK(rows == 5);
}

TEST_CASE_FIXTURE(stage, "the members of a group share one bounded mailbox") {
  const auto group = group_of(rt, 1, {.mailbox = {.messages = 2}});
  blocked busy{group};
  CHECK(group.try_send(&player::note, 0));
  CHECK(group.try_send(&player::note, 1));
  CHECK(status(group.try_send(&player::note, 2)) == "mailbox_full");
  busy.release();
  for (int number = 2; number < 50; ++number) REQUIRE(group.send(&player::note, number));
  CHECK(group.call(&player::notes) == numbers(0, 50));
}

TEST_CASE_FIXTURE(stage, "a group that is fed half crashing inputs fails exactly those") {
  const auto group = group_of(rt, 3, {.method_timeout = 1h});
  const auto end = after(std::chrono::seconds{amount_for("BULKHEAD_TEST_SECONDS", 1)});
  const strings crashes{"abort", "crash", "throw no", "exit 0", "sigkill"};
  std::mt19937 random{seed()};
  std::deque<std::pair<std::string, future<std::string>>> open;
  int sent = 0;
  while (!has_passed(end) || !open.empty()) {
    while (open.size() < 16 && !has_passed(end)) {
      const auto good = random() % 2 == 0 ? std::to_string(sent) : "";
      const auto script = good.empty() ? crashes[random() % crashes.size()] : "say " + good;
      open.emplace_back(good, group.ask(&player::act, script));
      ++sent;
    }
    if (open.empty()) break;
    const auto answer = open.front().second.get();
    REQUIRE(answer.value_or(status(answer)) ==
            (open.front().first.empty() ? "runtime_error" : open.front().first));
    open.pop_front();
  }
  MESSAGE(sent, " inputs");
  REQUIRE(group.stop());
  CHECK(why(group.ended().get()) == "ok");
}

TEST_CASE_FIXTURE(stage, "a member that ends for any other reason is replaced too") {
  const auto group = group_of(rt, 1);
  for (int round = 0; round < 6; ++round) {
    const auto before = pid_of(group);
    const auto member = group.call(&player::itself).value();
    round % 2 == 0 ? REQUIRE(group.call(&player::quit)) : REQUIRE(member.kill());
    CHECK(eventually([&] { return group.call(&player::act, "pid").value_or(before) != before; }));
  }
}

TEST_CASE("a group that cannot start says why, and leaves nothing behind") {
  stage all{options(2)};
  const worker_options named{.name = "group"};
  CHECK(contains(why(all.rt.spawn_group(players, {"throw no way", {}}, 2, named)),
                 "start_failed: the constructor of 'player' threw"));
  CHECK(status(all.rt.spawn_group(players, {"", {}}, 3, named)) == "parallel_capacity_exceeded");
  CHECK(contains(why(all.rt.spawn_group(players, {"", {}}, 0, named)), "cannot have 0 members"));
  CHECK(all.rt.snapshot().slots_held == 0);
  CHECK(all.rt.spawn_group(players, {"", {}}, 2, named));
}

TEST_CASE_FIXTURE(stage, "members that cannot start again end their group") {
  const scratch_folder folder;
  const auto script = "system test -e " + folder / "broken" + " && kill -9 $PPID || true";
  const auto group = rt.spawn_group(players, {script, {}}, 1).value();
  spit(folder / "broken", "");
  CHECK(!group.call(&player::act, "abort"));
  const auto waiting = group.call(&player::act, "say never");
  CHECK(status(waiting) == "actor_down");
  CHECK(waiting.error().began == false);
  CHECK(status(group.ended().get()) == "restart_limit_exceeded");
}

TEST_CASE_FIXTURE(stage, "stop has a group serve what is queued, and kill does not") {
  const scratch_folder folder;
  const auto group = group_of(rt, 2);
  for (int sent = 0; sent < 20; ++sent) REQUIRE(group.send(&player::act, "mark " + folder / "log"));
  REQUIRE(group.stop());
  CHECK(group.call(&player::notes).error().began == false);
  CHECK(group.ended().get());
  CHECK(std::ranges::count(slurp(folder / "log"), '\n') == 20);
  CHECK(rt.snapshot().slots_held == 0);

  const auto doomed = group_of(rt, 1);
  const blocked busy{doomed};
  const auto queued = doomed.ask(&player::notes);
  REQUIRE(doomed.kill());
  CHECK(status(doomed.ended().get()) == "cancelled");
  CHECK(busy.outcome.get().error().began == true);
  CHECK(queued.get().error().began == false);
}

TEST_CASE_FIXTURE(stage, "a supervised group keeps its reference and its messages when it ends") {
  const auto tree = supervise(rt, {}, {{"g", as_group(players, {"", {}}, 2)}}).value();
  const auto group = tree.ref<player>("g").value();
  const auto watcher = spawn_player(rt);
  REQUIRE(watcher.call(&player::monitor, group));
  for (int round = 0; round < 10; ++round) CHECK(!group.call(&player::act, "abort"));
  CHECK(tree.children().at(0).restarts == 0);

  REQUIRE(group.stop());
  CHECK(group.call(&player::act, "say back") == "back");
  CHECK(tree.children().at(0).restarts == 1);
  REQUIRE(tree.stop_child("g"));
  CHECK(status(group.call(&player::notes)) == "actor_down");
  const auto downs = watcher.call(&player::downs).value();
  CHECK((downs.size() == 2 && downs[0].restarting && !downs[1].restarting && !downs[1].verdict));
  REQUIRE(tree.restart_child("g"));
  CHECK(group.call(&player::act, "say again") == "again");
  CHECK(tree.children().size() == 1);
}

TEST_CASE_FIXTURE(stage, "a group that is stopped while it starts first finishes starting") {
  meeting constructing;
  const auto tree =
      supervise(rt, {},
                {{"g", as_group(players, {constructing.action(), {}}, 1), restart::transient}})
          .value();
  const auto group = tree.ref<player>("g").value();
  constructing.arrival();
  REQUIRE(group.stop());
  constructing.release();
  CHECK(group.ended().get());
  CHECK(tree.stop());
}

TEST_CASE_FIXTURE(stage, "members that all wait for their own group are a deadlock") {
  for (const int size : {1, 3}) {
    const auto group = group_of(rt, static_cast<std::size_t>(size));
    meeting place;
    std::vector<future<std::string>> answers;
    while (std::ssize(answers) < size) {
      answers.push_back(group.ask(&player::wait_for, {group, manner::call, place.action()}));
      place.arrival();
    }
    // While one member is busy with something else, the others are merely waiting.
    place.release(size - 1);
    CHECK(!answers.front().wait_for(50ms));
    place.release();
    const auto is_victim = [](const auto& one) {
      return one.get().value().starts_with("deadlock");
    };
    CHECK(std::ranges::count_if(answers, is_victim) == 1);
  }
}

TEST_SUITE_END();

}  // namespace test

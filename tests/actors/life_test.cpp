// How actors end, who hears of it, and their timers and children.

#include "tests/actors/player.hpp"

namespace test {
namespace {

/// Leaves a child and a periodic timer behind.
const task leave_behind{"leave_behind", [](player_ref other, context& ctx) {
                          other.send_every(1ms, &player::note, 1);
                          return ctx.spawn(players, {"", {}});
                        }};

std::string cause_of(const auto& settled) {
  const auto cause = settled ? std::nullopt : settled.error().cause();
  return cause ? std::string{to_string(cause->kind)} : "none";
}

std::vector<down> downs_of(player_ref watcher, std::size_t count) {
  REQUIRE(eventually([&] { return watcher.call(&player::downs).value().size() >= count; }));
  return watcher.call(&player::downs).value();
}

}  // namespace

TEST_SUITE_BEGIN("actors");

TEST_CASE_FIXTURE(stage, "only the guilty message gets the verdict") {
  const std::map<std::string, std::string> verdicts{
      {"abort", "runtime_error"}, {"throw no", "runtime_error"}, {"hog 200", "memory_exceeded"}};
  for (const auto& [script, verdict] : verdicts) {
    if (is_sanitized() && verdict == "memory_exceeded") continue;
    for (const bool is_direct : {false, true}) {
      CAPTURE(script);
      const auto one = spawn_player(rt);
      if (is_direct) warm_up(one);
      const auto kept = one.ask(&player::keep);
      blocked guilty{one, script};
      const auto queued = one.ask(&player::note, 1);
      REQUIRE(one.send(&player::note, 2));
      REQUIRE(one.send(&player::note, 3));
      guilty.release();
      CHECK(status(guilty.outcome.get()) == verdict);
      CHECK(guilty.outcome.get().error().began == true);
      CHECK(status(kept.get()) == "actor_down");
      CHECK(kept.get().error().began == true);
      CHECK(status(queued.get()) == "actor_down");
      CHECK(cause_of(queued.get()) == verdict);
      CHECK(queued.get().error().began == false);
      CHECK(status(one.ended().get()) == verdict);
      CHECK(cause_of(one.send(&player::note, 4)) == verdict);
      CHECK(failed.take().verdict.value().detail["messages"] == 2);
    }
  }
  CHECK(rt.snapshot().slots_held == 0);
}

TEST_CASE_FIXTURE(stage, "an argument that is too large for the cap gets the verdict itself") {
  if (is_sanitized()) return skip("the cap is too small for a sanitizer");
  const auto one = spawn_player(rt, {.memory = 16_MiB});
  CHECK(status(one.call(&player::weigh, std::string(64_MiB, 'x'))) == "memory_exceeded");
}

TEST_CASE_FIXTURE(stage,
                  "method_timeout kills a stuck method, and spares idleness and quick ones") {
  with_enough_time(100ms, [&](auto limit) {
    const auto one = spawn_player(rt, {.method_timeout = limit});
    std::this_thread::sleep_for(2 * limit);
    for (const auto end = after(2 * limit); !has_passed(end);) {
      if (!one.call(&player::notes)) return false;
    }
    const auto began = std::chrono::steady_clock::now();
    const auto stuck = one.ask(&player::act, "hang");
    const auto behind = one.ask(&player::notes);
    CHECK(contains(why(stuck.get()), "timeout: a method was still running after"));
    CHECK(has_passed(began + limit));
    CHECK(cause_of(behind.get()) == "timeout");
    return true;
  });
  pool warm{rt, {.max_workers = 1}};
  CHECK(status(warm.acquire(puppets, "", {.method_timeout = 50ms})->call(acting, "hang")) ==
        "timeout");
  CHECK(status(warm.acquire(puppets, "", {.method_timeout = 50ms})->call_each(acting, {"hang"})) ==
        "timeout");
}

TEST_CASE_FIXTURE(stage,
                  "stop serves what is queued and runs the destructor, and kill does neither") {
  for (const bool is_killed : {false, true}) {
    const scratch_folder folder;
    const auto one = spawn_player(rt);
    warm_up(one);
    REQUIRE(one.call(&player::on_shutdown, "mark " + folder / "destructor"));
    blocked busy{one};
    const auto queued = one.ask(&player::act, "say served");
    CHECK(why(is_killed ? one.kill() : one.stop()) == "ok");
    if (!is_killed) CHECK(status(one.send(&player::note, 1)) == "actor_down");
    if (!is_killed) busy.release();
    CHECK(status(one.ended().get()) == (is_killed ? "cancelled" : "ok"));
    CHECK(status(queued.get()) == (is_killed ? "actor_down" : "ok"));
    CHECK(status(busy.outcome.get()) == (is_killed ? "actor_down" : "ok"));
    CHECK(std::filesystem::exists(folder / "destructor") == !is_killed);
    CHECK(why(one.stop()) == "ok");
    CHECK(why(one.kill()) == "ok");
  }
}

TEST_CASE_FIXTURE(stage,
                  "quit answers the current message, and a hanging destructor is cut short") {
  const auto one = spawn_player(rt);
  CHECK(why(one.call(&player::quit)) == "ok");
  CHECK(why(one.ended().get()) == "ok");
  CHECK(contains(why(one.call(&player::notes)), "has ended in good order"));

  const auto slow = spawn_player(rt, {.shutdown_timeout = 20ms});
  REQUIRE(slow.call(&player::on_shutdown, "hang"));
  slow.stop();
  CHECK(contains(why(slow.ended().get()), "did not shut down in time"));
}

TEST_CASE_FIXTURE(stage, "stop lets waiting coroutines finish, and reports those that cannot") {
  const auto keeper = spawn_player(rt);
  const auto patient = spawn_player(rt, {.shutdown_timeout = 1min});
  const auto outcome = patient.ask(&player::await_kept, keeper);
  patient.stop();
  CHECK(!patient.ended().wait_for(20ms));
  CHECK(eventually([&] { return keeper.call(&player::release, 4) == 1; }));
  CHECK(outcome.get() == 5);
  CHECK(why(patient.ended().get()) == "ok");

  with_enough_time(20ms, [&](auto limit) {
    const auto hasty = spawn_player(rt, {.shutdown_timeout = limit});
    REQUIRE(hasty.send(&player::await_kept, keeper));
    hasty.stop();
    CHECK(contains(failed.take().verdict.value().message, "were waiting, 1 in all"));
    return hasty.ended().get().has_value();
  });
}

TEST_CASE_FIXTURE(application, "stop ends an actor that owes a reply to its CAF handle") {
  const auto tree = supervise(rt, {}, {{"one", as_worker(players, {"", {}})}}).value();
  const auto one = tree.ref<player>("one").value();
  const auto first_pid = one.call(&player::act, "pid").value();
  const inbox<result<int>> said;
  in_actor([=](self_ptr self) { call(self, tree.child("one"), keeping, {}, said); });
  CHECK(eventually([&] { return one.call(&player::given_up).value().size() == 1; }));
  one.stop();
  CHECK(contains(why(said.take()), "the actor ended before 'keep' answered"));
  CHECK(one.call(&player::act, "pid").value() != first_pid);
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
  one.ended().wait();
}

TEST_CASE_FIXTURE(stage, "an in-process actor that waits for another can be killed") {
  const auto other = spawn_player(rt);
  const auto one = spawn_player(rt, {.isolation = isolation::in_process});
  meeting place;
  const auto waiting = one.ask(&player::relay, {other, place.action()});
  place.arrival();
  one.kill();
  CHECK(status(one.ended().get()) == "cancelled");
  place.release();
}

TEST_CASE("the runtime's end runs the destructors of idle actors") {
  const scratch_folder folder;
  std::optional<stage> all{std::in_place};
  for (const auto how : {isolation::warm, isolation::in_process}) {
    const auto one = spawn_player(all->rt, {.isolation = how});
    REQUIRE(one.call(&player::on_shutdown, "mark " + folder / "ran"));
  }
  all.reset();
  CHECK(slurp(folder / "ran") == "ran\nran\n");
}

TEST_CASE_FIXTURE(stage, "a failed constructor is the verdict of spawn") {
  CHECK(contains(why(rt.spawn(players, {"throw no", {}})),
                 "start_failed: the constructor of 'player'"));
  CHECK(status(rt.spawn(players, {"hang", {}}, {.start_timeout = 50ms})) == "timeout");
  const auto parent = spawn_player(rt);
  CHECK(cause_of(parent.call(&player::spawn_child, {"abort", 0})) == "start_failed");
}

TEST_CASE_FIXTURE(stage,
                  "a monitor fires once, behind the last messages, and at once for the dead") {
  const auto watcher = spawn_player(rt);
  const auto crashing = spawn_player(rt);
  const auto quitting_one = spawn_player(rt);
  REQUIRE(watcher.call(&player::monitor, crashing));
  REQUIRE(watcher.call(&player::monitor, quitting_one));
  blocked busy{watcher};
  REQUIRE(crashing.call(&player::send_notes, {watcher, 0, 1000}) == 1000);
  CHECK(!crashing.call(&player::act, "abort"));
  crashing.ended().wait();
  busy.release();
  CHECK(downs_of(watcher, 1).at(0).actor == crashing.id());
  CHECK(downs_of(watcher, 1).at(0).verdict.value().signal == SIGABRT);
  CHECK(watcher.call(&player::notes).value().at(1000) == down_note);

  quitting_one.stop();
  CHECK(!downs_of(watcher, 2).at(1).verdict);
  REQUIRE(watcher.call(&player::monitor, crashing));
  const auto all = watcher.call(&player::downs).value();
  REQUIRE(all.size() == 3);
  CHECK(all[2].verdict.value().signal == SIGABRT);
  CHECK(!all[2].restarting);
}

TEST_CASE_FIXTURE(stage, "a link carries a failure in both directions, but no orderly end") {
  const std::array chain{spawn_player(rt), spawn_player(rt), spawn_player(rt), spawn_player(rt)};
  REQUIRE(chain[1].call(&player::link, chain[0]));
  REQUIRE(chain[1].call(&player::link, chain[2]));
  REQUIRE(chain[3].call(&player::link, chain[2]));
  chain[3].stop();
  chain[3].ended().wait();
  CHECK(chain[2].call(&player::act, "say alive") == "alive");
  const blocked busy{chain[2]};
  CHECK(!chain[0].call(&player::act, "abort"));
  CHECK(contains(why(chain[2].ended().get()), "actor_down: it was linked to player #"));
  CHECK(chain[2].ended().get().error().cause().value().signal == SIGABRT);

  const auto late = spawn_player(rt);
  std::ignore = late.call(&player::link, chain[0]);
  CHECK(status(late.ended().get()) == "actor_down");
}

TEST_CASE_FIXTURE(stage, "a child gets its parent's cap, and ends with its parent") {
  const auto parent = spawn_player(rt);
  const auto child = parent.call(&player::spawn_child, {"", 0}).value();
  const auto grandchild = child.call(&player::spawn_child, {"", 0}).value();
  if (!is_sanitized()) {
    const auto greedy = parent.call(&player::spawn_child, {"", 1_GiB}).value();
    CHECK(contains(why(greedy.call(&player::act, "hog 200")), "reached its 64 MiB cap"));
  }
  CHECK(grandchild.call(&player::act, "say here") == "here");
  parent.kill();
  CHECK(contains(why(grandchild.ended().get()), "its parent has ended"));
  CHECK(eventually([&] { return rt.snapshot().slots_held == 0; }));
}

TEST_CASE_FIXTURE(stage, "a task's children and timers are gone when its run returns") {
  const auto other = spawn_player(rt);
  for (const auto how : {isolation::fresh, isolation::warm}) {
    const auto children =
        rt.map(leave_behind, {other, other}, {.concurrency = 1, .isolation = how});
    CHECK(rt.snapshot().slots_held == 1);
    for (const auto& child : children.value()) CHECK(status(child.ended().get()) == "cancelled");
    const auto noted = other.call(&player::notes).value();
    std::this_thread::sleep_for(10ms);
    CHECK(other.call(&player::notes) == noted);
  }
}

TEST_CASE_FIXTURE(stage, "a confined actor ends only its children, by kill or by link") {
  if (!can_confine(rt)) return;
  const auto confined = spawn_player(rt, {.confine = confinement{}});
  const auto other = spawn_player(rt);
  CHECK(contains(why(confined.call(&player::end, other)), "can end only itself and its own"));
  const auto child = confined.call(&player::spawn_child, {"", 0}).value();
  const scratch_folder folder;
  std::ignore = child.call(&player::act, "mark " + folder / "escaped");
  CHECK(!std::filesystem::exists(folder / "escaped"));
  CHECK(why(confined.call(&player::end, confined.call(&player::spawn_child, {"", 0}).value())) ==
        "ok");

  REQUIRE(confined.call(&player::link, other));
  CHECK(!confined.call(&player::act, "abort"));
  confined.ended().wait();
  CHECK(other.call(&player::act, "say alive") == "alive");
}

TEST_CASE_FIXTURE(stage, "timers fire once or repeatedly, and never early") {
  const auto one = spawn_player(rt);
  const auto began = std::chrono::steady_clock::now();
  one.send_after(40ms, &player::note, 2);
  one.send_after(10ms, &player::note, 1);
  one.send_after(1h, &player::note, 3);
  CHECK(eventually([&] { return one.call(&player::notes).value().size() == 2; }));
  CHECK(has_passed(began + 40ms));
  REQUIRE(one.call(&player::start_timer, {one, 5, 1ms, true}));
  CHECK(eventually([&] { return one.call(&player::notes).value().size() > 10; }));
}

TEST_CASE_FIXTURE(stage, "a periodic timer queues one message, and a cancelled timer none") {
  const auto one = spawn_player(rt);
  blocked busy{one};
  const auto periodic = one.send_every(1ms, &player::note, 1);
  const auto once = one.send_after(0ms, &player::note, 2);
  std::this_thread::sleep_for(50ms);
  once.cancel();
  const auto first = one.ask(&player::notes);
  busy.release();
  CHECK(first.get().value().size() <= 1);
  CHECK(eventually([&] { return one.call(&player::notes).value().size() > 3; }));
  periodic.cancel();
  const auto noted = one.call(&player::notes).value();
  CHECK(std::ranges::count(noted, 2) == 0);

  // An actor cancels its own timer, whose message has been queued meanwhile.
  blocked again{one};
  REQUIRE(one.send(&player::start_timer, {one, 3, 1ms, true}));
  REQUIRE(one.send(&player::cancel_timer, "system sleep 0.05"));
  again.release();
  CHECK(one.call(&player::act, "say after") == "after");
  CHECK(one.call(&player::notes) == noted);
}

TEST_CASE_FIXTURE(stage, "a timer ends with its target") {
  if (is_sanitized()) return skip("the cap is too small for a sanitizer");
  const auto setter = spawn_player(rt, {.memory = 16_MiB});
  // The timers would together be far past the setter's cap.
  for (int round = 0; round < 30; ++round) {
    const auto target = spawn_player(rt);
    REQUIRE(why(setter.call(&player::start_large_timer, target)) == "ok");
    target.stop();
    target.ended().wait();
  }
}

TEST_CASE("the slots of a dead actor's children count as free at once") {
  stage all{options(3)};
  for (int round = 0; round < 30; ++round) {
    const auto parent = spawn_player(all.rt);
    const auto child = parent.call(&player::spawn_child, {"", 0});
    REQUIRE(why(child) == "ok");
    REQUIRE(why(child->call(&player::spawn_child, {"", 0})) == "ok");
    CHECK(why(child->call(&player::spawn_child, {"", 0})).ends_with("; raise slots"));
    parent.kill();
    parent.ended().wait();
  }
}

TEST_CASE_FIXTURE(stage, "actors that have used up the descriptors can still be reached") {
  runtime crowded{options(64)};
  REQUIRE(crowded.run(square, 2));
  rlimit before{};
  ::getrlimit(RLIMIT_NOFILE, &before);
  const rlimit few{open_descriptors().size() + 40 + seed() % 6, before.rlim_max};
  ::setrlimit(RLIMIT_NOFILE, &few);
  std::vector<player_ref> all;
  auto last = crowded.spawn(players, {"", {}});
  for (; last; last = crowded.spawn(players, {"", {}})) all.push_back(*last);
  CHECK(contains(why(last), "`ulimit -n`"));
  CHECK(!all.empty());
  for (const auto& one : all) CHECK(one.call(&player::act, "say here") == "here");
  ::setrlimit(RLIMIT_NOFILE, &before);
}

TEST_CASE("an object can be exposed under a memory budget") {
  auto chosen = options();
  chosen.memory_budget = 256_MiB;
  runtime rt{chosen};
  CHECK(rt.expose(puppets, std::make_shared<puppet>("")).value().call(adding, 2) == 2);
}

TEST_CASE_FIXTURE(stage, "an in-process method that overruns its method_timeout gives timeout") {
  const auto one = spawn_player(rt, {.isolation = isolation::in_process, .method_timeout = 20ms});
  CHECK(status(one.call(&player::act, "poll; say done")) == "timeout");
}

TEST_CASE_FIXTURE(stage, "a timer ends with whoever has set it") {
  const auto setter = spawn_player(rt);
  const auto other = spawn_player(rt);
  REQUIRE(setter.call(&player::start_timer, {other, 1, 1ms, true}));
  CHECK(eventually([&] { return !other.call(&player::notes).value().empty(); }));
  setter.kill();
  setter.ended().wait();
  const auto noted = other.call(&player::notes).value();
  std::this_thread::sleep_for(10ms);
  CHECK(other.call(&player::notes) == noted);
}

TEST_CASE("a supervised actor keeps its reference, and its successor serves what waited") {
  application app;
  const auto tree = supervise(app.rt, {.max_restarts = 100},
                              {{"one", as_worker(players, {"", {}})},
                               {"brief", as_worker(players, {"", {}}), restart::transient}})
                        .value();
  const auto one = tree.ref<player>("one").value();
  const auto watcher = spawn_player(app.rt);
  REQUIRE(watcher.call(&player::monitor, one));
  for (const bool is_direct : {false, true}) {
    if (is_direct) warm_up(one);
    if (is_direct) warm_up(one, watcher);
    blocked guilty{one, "abort"};
    REQUIRE(watcher.call(&player::send_notes, {one, 0, 500}) == 500);
    const auto behind = one.ask(&player::act, "say served");
    guilty.release();
    REQUIRE(watcher.call(&player::send_notes, {one, 500, 500}) == 500);
    CHECK(status(guilty.outcome.get()) == "runtime_error");
    CHECK(behind.get() == "served");
    CHECK(one.call(&player::notes) == numbers(0, 1000));
  }
  CHECK(downs_of(watcher, 2).at(1).restarting);

  const auto brief = tree.ref<player>("brief").value();
  CHECK(why(brief.call(&player::quit)) == "ok");
  CHECK(why(brief.ended().get()) == "ok");
  CHECK(contains(why(tree.ref<player>("none")), "there is no child 'none'"));
  CHECK(contains(why(tree.ref<puppet>("one")), "has the behaviour 'player'"));

  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
  one.ended().wait();
  const auto all = downs_of(watcher, 3);
  std::string heard;
  for (const auto& news : all) heard += (news.verdict ? to_string(*news.verdict) : "ok") + '\n';
  CHECK_MESSAGE(all.size() == 3, heard);
  CHECK(!all.at(2).restarting);
}

TEST_SUITE_END();

}  // namespace test

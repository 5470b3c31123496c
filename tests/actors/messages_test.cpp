// Calls, sends, streams and futures through an `actor_ref`, from everywhere.

#include <unordered_set>

#include "tests/actors/player.hpp"

namespace test {
namespace {

struct account {
  explicit account(long opening) : balance{opening} {}
  void deposit(long amount) { balance += amount; }
  long total() const { return balance; }
  result<void> pay(actor_ref<account> to, long amount) {
    auto done = to.call(&account::deposit, amount);
    if (done) balance -= amount;
    return done;
  }
  void narrow(std::int8_t /*small*/) {}
  long balance;
};
const behaviour<account(long)> accounts{"account"};
const method deposit{accounts, "deposit", &account::deposit};
const method total{accounts, "total", &account::total};
const method pay{accounts, "pay", &account::pay};
const method narrow{accounts, "narrow", &account::narrow};
const behaviour<account(long)> savings{"savings"};
const method savings_total{savings, "balance", &account::total};

struct delivery {
  std::vector<player_ref> to;
  std::optional<bulkhead::actor_id> id;
};
const task note_all{"note_all", [](const delivery& given, int count) -> result<delivery> {
                      for (const auto& one : given.to) {
                        for (int number = 0; number < count; ++number) {
                          one.send(&player::note, number).value();
                        }
                      }
                      return given;
                    }};

const task ask_from_threads{"ask_from_threads", [](player_ref other) {
                              std::atomic<int> right = 0;
                              {
                                std::vector<std::jthread> threads(4);
                                for (auto& one : threads) {
                                  one = std::jthread{[&] {
                                    for (std::size_t size = 0; size < 200; ++size) {
                                      right += other.call(&player::weigh, std::string(size, 'x')) ==
                                               size;
                                    }
                                  }};
                                }
                              }
                              std::promise<bool> called;
                              other.ask(&player::act, "say late").then([&](const auto& said) {
                                called.set_value(said == "late");
                              });
                              return called.get_future().get() ? right.load() : -1;
                            }};

}  // namespace

TEST_SUITE_BEGIN("actors");

TEST_CASE_FIXTURE(stage, "one actor pays another, by method object or member pointer") {
  const auto alice = rt.spawn(accounts, 100).value();
  const auto bob = rt.spawn(accounts, 0).value();
  for (int round = 0; round < 30; ++round)
    CHECK(why(alice.call(pay, {bob, 2}, {.timeout = 1min})) == "ok");
  CHECK(bob.call(total) == 60);
  CHECK(alice.call(&account::total) == 40);
  CHECK(bob.ask(total).get() == 60);

  const auto saved = rt.spawn(savings, 7).value();
  CHECK(saved.call(&account::total) == 7);
  CHECK(contains(why(saved.call(total)), "'total' is a method of the behaviour 'account'"));
}

TEST_CASE_FIXTURE(stage, "references compare, hash, print and cross") {
  const auto one = spawn_player(rt);
  const auto other = spawn_player(rt);
  CHECK(one.call(&player::itself) == one);
  CHECK(one != other);
  CHECK(std::unordered_set{one, other, one}.size() == 2);
  CHECK(std::set{one.id(), other.id(), one.id()}.size() == 2);
  CHECK(to_string(one).size() == 9);
  CHECK(to_string(player_ref{}) == "#null");
  const auto back = rt.run(note_all, {{{one, other}, one.id()}, 1}).value();
  CHECK(back.to == std::vector{one, other});
  CHECK(back.id == one.id());
}

TEST_CASE_FIXTURE(stage, "bad use of a reference gets one sentence, and nothing runs") {
  const auto one = spawn_player(rt);
  CHECK(contains(why(player_ref{}.call(&player::notes)), "invalid_request: the actor_ref is null"));
  CHECK(contains(why(player_ref{}.send_after(1s, &player::note, 1)), "the actor_ref is null"));
  CHECK(contains(why(one.send(&player::undeclared)), "is not a declared method"));
  CHECK(one.ask(&player::undeclared).get().error().began == false);
  CHECK(contains(why(rt.spawn(accounts, 0).value().call(narrow, 300)), "300 does not fit"));
  CHECK(contains(why(rt.spawn(accounts, 0, {.mailbox = {.messages = 0}})), "bound of the mailbox"));
  CHECK(contains(why(rt.spawn(accounts, 0, {.method_timeout = 0s})), "method_timeout"));
  CHECK(contains(why(one.send_every(0s, &player::note, 1)), "not positive"));

  std::optional<runtime> other{std::in_place, options(1)};
  const auto foreign = spawn_player(*other);
  CHECK(contains(why(other->spawn(accounts, 0)), "raise slots"));
  CHECK(contains(why(one.call(&player::relay, {foreign, "say no"})), "from another runtime"));
  auto waiting = foreign.ask(&player::keep);
  other.reset();
  CHECK(contains(why(foreign.call(&player::notes)), "from a runtime that has ended"));
  CHECK(!waiting.get());
}

TEST_CASE_FIXTURE(stage, "messages keep their order while their way changes") {
  const auto to = spawn_player(rt);
  // A blocked actor fills the direct link, and a large message never takes it.
  for (int number = 0; number < 6000; ++number) {
    if (number == 100) {
      blocked busy{to};
      for (; number < 3000; ++number) REQUIRE(to.try_send(&player::note, number));
      busy.release();
      busy.outcome.wait();
    }
    if (number % 1000 == 0) REQUIRE(to.send(&player::weigh, std::string(1_MiB, 'x')));
    if (number % 3 == 0) {
      to.ask(&player::note, number).then([](const auto& /*done*/) {});
    } else {
      REQUIRE(to.send(&player::note, number));
    }
  }
  CHECK(to.call(&player::notes) == numbers(0, 6000));
}

TEST_CASE_FIXTURE(stage, "what an actor has sent is served ahead of what its caller sends next") {
  const auto from = spawn_player(rt);
  const auto to = spawn_player(rt);
  for (int round = 0; round < 200; ++round) {
    REQUIRE(from.call(&player::send_notes, {to, 2 * round, 1}) == 1);
    REQUIRE(to.send(&player::note, 2 * round + 1));
  }
  CHECK(to.call(&player::notes) == numbers(0, 400));
}

TEST_CASE_FIXTURE(stage, "tasks and leases reach actors, however they are isolated") {
  for (const auto how : {isolation::fresh, isolation::warm, isolation::in_process}) {
    const auto to = spawn_player(rt);
    REQUIRE(why(rt.run(note_all, {{{to}, {}}, 50}, {.isolation = how})) == "ok");
    CHECK(to.call(&player::notes) == numbers(0, 50));
    CHECK(rt.run(ask_from_threads, to, {.isolation = how}) == 800);
  }
  pool warm{rt, {.max_workers = 1}};
  auto held = warm.acquire(accounts, 10).value();
  const auto bob = rt.spawn(accounts, 0).value();
  CHECK(why(held.call(pay, {bob, 3})) == "ok");
  CHECK(bob.call(total) == 3);
}

TEST_CASE_FIXTURE(stage, "confined, in-process and exposed actors talk like any other") {
  const auto object = std::make_shared<account>(5);
  const auto exposed = rt.expose(accounts, object).value();
  const auto on_thread = rt.spawn(accounts, 50, {.isolation = isolation::in_process}).value();
  worker_options chosen;
  if (can_confine(rt)) chosen.confine.emplace();
  const auto confined = rt.spawn(accounts, 50, chosen).value();
  for (int round = 0; round < 20; ++round) {
    REQUIRE(why(confined.call(pay, {exposed, 2})) == "ok");
    REQUIRE(why(on_thread.call(pay, {confined, 1})) == "ok");
    REQUIRE(why(exposed.call(pay, {on_thread, 1})) == "ok");
  }
  CHECK(confined.call(total) == 30);
  exposed.stop();
  CHECK(why(exposed.ended().get()) == "ok");
  CHECK(object->balance == 25);
  CHECK(contains(why(rt.expose(accounts, nullptr)), "is null"));
}

TEST_CASE_FIXTURE(stage, "many threads of the host call at once") {
  const std::array both{spawn_player(rt), spawn_player(rt)};
  std::vector<std::future<int>> threads;
  for (std::size_t thread = 0; thread < 8; ++thread) {
    threads.push_back(in_background([&both, thread] {
      int right = 0;
      for (std::size_t size = 0; size < 300; ++size) {
        const std::string bytes(size * size, 'x');
        const auto& to = both.at((thread + size / 50) % 2);
        right += (thread % 2 == 0 ? to.call(&player::weigh, bytes)
                                  : to.ask(&player::weigh, bytes).get()) == bytes.size();
      }
      return right;
    }));
  }
  for (auto& one : threads) CHECK(one.get() == 300);
}

TEST_CASE_FIXTURE(stage, "large arguments and replies cross, even past the mailbox's bound") {
  const auto one = rt.spawn(players, {"", {}}, {.mailbox = {.bytes = 1_MiB}}).value();
  warm_up(one);
  CHECK(one.call(&player::weigh, std::string(20_MiB, 'x')) == 20_MiB);
  CHECK(one.call(&player::act, "fill 20").value().size() == 20_MiB);
}

TEST_CASE_FIXTURE(stage, "a stream's rows and events arrive in order, and its sink holds it back") {
  const auto one = spawn_player(rt, {.method_timeout = 1min});
  std::vector<int> rows;
  CHECK(one.stream(&player::count, 20000, {}, [&](int row) { rows.push_back(row); }) == 20000);
  CHECK(rows == numbers(0, 20000));

  std::vector<std::uint64_t> steps;
  const call_options listening{
      .on_progress = [&](const progress& at) { steps.push_back(at.current); }};
  CHECK(one.call(&player::act, "progress 2; say done", listening) == "done");
  CHECK(one.ask(&player::act, "progress 1; say done", listening).get() == "done");
  CHECK(steps == std::vector<std::uint64_t>{1, 2, 1});

  // An endless stream ends when its sink throws, and the actor lives on.
  CHECK_THROWS_AS(
      std::ignore = one.stream(&player::count, -1, {}, [](int) { throw std::range_error{""}; }),
      std::range_error);
  CHECK(one.call(&player::act, "say alive") == "alive");
}

TEST_CASE_FIXTURE(stage, "replies keep their order, whichever ways they take") {
  const auto one = spawn_player(rt, {.mailbox = {.messages = 4096}});
  std::mt19937 random{seed()};
  for (int round = 0; round < 30; ++round) {
    std::vector<future<std::string>> asked;
    for (int made = 0; made < 100; ++made) {
      // A large argument takes the router, and so does a large reply.
      const auto padding = "say " + std::string(random() % 10 == 0 ? 40_KiB : 1, 'x');
      asked.push_back(one.ask(&player::act, padding + (random() % 50 == 0 ? "; fill 1" : "; pid")));
    }
    for (std::size_t at = 0; at < asked.size(); at += 1 + random() % 4) {
      REQUIRE(asked[at].get());
      if (at > 0) REQUIRE(asked[at - 1].ready());
    }
  }
}

TEST_CASE_FIXTURE(stage, "a reply that is kept for long still learns that its caller gave up") {
  // The second mailbox is too small for a direct link.
  for (const std::size_t room : {4096, 2}) {
    const auto one = spawn_player(rt, {.mailbox = {.messages = room}});
    warm_up(one);
    std::vector<future<int>> kept;
    for (int made = 0; made < 3; ++made) {
      kept.push_back(one.ask(&player::keep));
      REQUIRE(one.call(&player::notes));
    }
    kept[0].cancel();
    for (int made = 0; made < 5000; ++made) one.call(&player::weigh, "").value();
    kept[1].cancel();
    CHECK(eventually([&] { return one.call(&player::given_up) == std::vector{1, 1, 0}; }));
  }
}

TEST_CASE_FIXTURE(stage, "a caller that gives up withdraws what has not begun, and harms nobody") {
  const auto one = spawn_player(rt);
  for (const bool is_direct : {false, true}) {
    if (is_direct) warm_up(one);
    blocked busy{one};
    const auto late = one.call(&player::note, 1, {.timeout = 20ms});
    CHECK(status(late) == "timeout");
    CHECK(late.error().began != true);
    auto dropped = one.ask(&player::note, 2);
    dropped.cancel();
    CHECK(status(dropped.get()) == "cancelled");
    // The answer comes behind the withdrawal, even from a node.
    std::stop_source stop;
    auto stopped = one.ask(&player::note, 3, {.stop = stop.get_token()});
    stop.request_stop();
    CHECK(status(stopped.get()) == "cancelled");
    if (!is_through_node()) CHECK(stopped.get().error().began == false);
    if (stopped.get().error().began != false) return;
    busy.release();
    CHECK(busy.outcome.get() == "done");

    blocked polling{one, "poll"};
    polling.outcome.cancel();
    CHECK(polling.outcome.get().error().began != false);
    polling.release();
    CHECK(one.call(&player::notes) == std::vector<int>{});
  }
}

TEST_CASE_FIXTURE(stage, "a caller's death withdraws its call, but not its sends") {
  const auto from = spawn_player(rt);
  const auto to = spawn_player(rt);
  warm_up(to, from);
  blocked busy{to};
  REQUIRE(from.call(&player::send_notes, {to, 0, 3}) == 3);
  scratch_folder folder;
  auto relayed = from.ask(&player::relay, {to, "mark " + folder / "ran"});
  std::this_thread::sleep_for(20ms);  // The call is most likely out by then. Either way is right.
  from.kill();
  from.ended().wait();
  busy.release();
  CHECK(to.call(&player::notes) == numbers(0, 3));
  CHECK(!std::filesystem::exists(folder / "ran"));
}

TEST_CASE_FIXTURE(stage, "deadlines and traces travel with calls") {
  const auto first = spawn_player(rt, {.trace = "own"});
  const auto second = spawn_player(rt);
  for (const bool is_direct : {false, true}) {
    if (is_direct) warm_up(second, first);
    CHECK(first.call(&player::relay, {second, "trace"}, {.trace = {{"id", 7}}}) == R"({"id":7})");
    CHECK(first.call(&player::relay, {second, "trace"}) == R"("own")");
    const auto seen = first.call(&player::relay, {second, "deadline"}, {.timeout = 1h}).value();
    const std::chrono::nanoseconds deadline{std::stoll(seen)};
    CHECK(abs(deadline - after(1h).time_since_epoch()) < 5min);
    // The inner method polls until the outer caller's time is up.
    CHECK(status(first.call(&player::relay, {second, "poll"}, {.timeout = 30ms})) == "timeout");
    CHECK(second.call(&player::act, "say free") == "free");
  }
}

TEST_CASE_FIXTURE(stage, "a kept reply is answered in a later message, and a dropped one fails") {
  const auto one = spawn_player(rt);
  for (const bool is_direct : {false, true}) {
    if (is_direct) warm_up(one);
    auto first = one.ask(&player::keep);
    auto second = one.ask(&player::keep);
    CHECK(one.call(&player::release, 7) == 2);
    CHECK(first.get() == 7);
    CHECK(second.get() == 7);
    auto dropped = one.ask(&player::keep);
    CHECK(one.call(&player::release, 0) == 1);
    CHECK(contains(why(dropped.get()), "'keep' dropped its reply"));
  }
  auto orphaned = one.ask(&player::keep);
  one.stop();
  CHECK(status(orphaned.get()) == "actor_down");
  CHECK(orphaned.get().error().began == true);
}

TEST_CASE_FIXTURE(stage, "an actor serves other messages while a coroutine waits") {
  const auto waiting = spawn_player(rt);
  const auto keeper = spawn_player(rt);
  std::vector<future<int>> all;
  for (int made = 0; made < 30; ++made) all.push_back(waiting.ask(&player::await_kept, keeper));
  CHECK(waiting.call(&player::notes) == std::vector<int>{});
  CHECK(keeper.call(&player::release, 4) == 30);
  for (const auto& one : all) CHECK(one.get() == 5);
  CHECK(waiting.call(&player::notes) == std::vector<int>(30, 4));

  auto failing = waiting.ask(&player::await_kept, keeper);
  CHECK(waiting.call(&player::act, "say asked") == "asked");
  keeper.kill();
  CHECK(failing.get().error().cause().value().kind == failure_kind::cancelled);
}

TEST_CASE_FIXTURE(stage, "a coroutine on a lease runs to its end") {
  pool warm{rt, {.max_workers = 1}};
  auto held = warm.acquire(players, {"", {}}).value();
  const auto other = spawn_player(rt);
  for (int round = 0; round < 20; ++round) {
    CHECK(held.call(waiting_for, {other, manner::coroutine, ""}) == "ok");
  }
  CHECK(contains(why(held.call(quitting)), "only an actor can quit"));
}

TEST_CASE_FIXTURE(stage, "a failure of a message that wants no reply goes to the event hook") {
  const auto one = spawn_player(rt);
  REQUIRE(one.send(&player::act, "error no good", {.trace = "t"}));
  const auto event = failed.take();
  CHECK(event.name == "player");
  CHECK(event.trace == "t");
  CHECK(to_string(event.verdict.value()) == "task_error: 'act' failed: no good");
  CHECK(one.call(&player::act, "error mine").error().detail == nlohmann::json{{"code", 7}});
}

TEST_CASE_FIXTURE(stage, "a method runs nested work, which inherits the message's trace") {
  const auto one = spawn_player(rt);
  CHECK(one.call(&player::act, "nest 1 say inner") == "inner");
  CHECK(one.call(&player::act, "nest 1 trace", {.trace = 5}) == "5");
}

TEST_SUITE_END();

}  // namespace test

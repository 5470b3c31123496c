#include <random>

#include "libcore/values/siphash.hpp"
#include "tests/services/ledger.hpp"

namespace test {
namespace {

struct numbered {
  explicit numbered(std::uint8_t key) : key{key} {}
  int number() const { return key; }
  std::uint8_t key;
};

const behaviour<numbered(std::uint8_t)> numbering{"numbered"};
const method number_of{numbering, "number", &numbered::number};

/// Ends as soon as it has started.
struct mayfly {
  mayfly(const std::string& /*key*/, context& ctx) { ctx.quit(); }
  void live() {}
};

const behaviour<mayfly(std::string)> mayflies{"mayfly"};
const method living{mayflies, "live", &mayfly::live};

}  // namespace

TEST_SUITE_BEGIN("services");

TEST_CASE("the hash of keys agrees with the reference vectors of SipHash") {
  const std::array<std::uint64_t, 2> key{0x0706050403020100U, 0x0f0e0d0c0b0a0908U};
  using halves = std::array<std::uint64_t, 2>;
  CHECK(internal::siphash128(key, "") == halves{0xe6a825ba047f81a3U, 0x930255c71472f66dU});
  CHECK(internal::siphash128(key, {"\0\1\2\3\4\5\6\7\10\11\12\13\14\15\16", 15}) ==
        halves{0x11a8b03399e99354U, 0xd9c3cf970fec087eU});
}

TEST_CASE_FIXTURE(stage, "each key gets a worker of its own with its first message") {
  const auto all = rt.keyed(ledgers, {}, capped()).value();
  const auto alice = all["alice"];
  CHECK(rt.snapshot().workers_started == 0);
  CHECK(alice == all["alice"]);
  CHECK(alice != all["bob"]);
  for (const auto& key : {std::string{"alice"}, std::string{}, std::string{"\0\xff/", 3}}) {
    CHECK(all[key].call(&ledger::key) == key);
  }
  CHECK(eventually([&] { return rt.snapshot().workers_started == 3; }));
  CHECK(pid_of(alice) != pid_of(all["bob"]));
  CHECK(alice.call(&ledger::itself) == alice);
  CHECK(add_to(all["carol"], 3) == 3);
  CHECK(alice.call(&ledger::total_of, {all, "carol"}) == 3);
  CHECK(alice.call(&ledger::relay, {all["dave"], ""}) == "ok");
  CHECK(contains(why(all[std::string(5000, 'x')].call(&ledger::total)), "use a hash"));
  CHECK(status(keyed_actors<ledger>{}["alice"].call(&ledger::total)) == "invalid_request");
}

TEST_CASE_FIXTURE(stage, "a key can be a number") {
  const auto all = rt.keyed(numbering).value();
  CHECK(all[7].call(number_of) == 7);
  CHECK(all[7] == all["7"]);
  for (const auto* wrong : {"07", "256", "-1", "seven", ""}) {
    CHECK(contains(why(all[wrong].call(number_of)), "is no number that fits"));
  }
}

TEST_CASE_FIXTURE(stage, "one key's reference does not reach another key") {
  const auto all = rt.keyed(ledgers).value();
  auto forged = all["alice"];
  detail::access::state_of(forged).key = std::make_shared<const std::string>("bob");
  CHECK(status(forged.call(&ledger::key)) == "actor_down");
  CHECK(rt.snapshot().workers_started == 0);
}

TEST_CASE_FIXTURE(stage, "wrong options for keys are refused at once") {
  CHECK(contains(why(rt.keyed(ledgers, {.max_live = 0})), "max_live is 0"));
  CHECK(contains(why(rt.keyed(ledgers, {.idle_after = -1s})), "negative"));
  CHECK(contains(why(rt.keyed(ledgers, {}, {.name = "x"})), "leave .name unset"));
  CHECK(status(rt.keyed(ledgers, {}, {.memory = 1})) == "invalid_request");
  CHECK(rt.keyed(ledgers).value() == rt.keyed(ledgers).value());
  CHECK(contains(why(rt.keyed(ledgers, {.max_live = 3})), "has keyed actors already"));
}

TEST_CASE_FIXTURE(stage, "a key's crash costs one message, and the others go on in order") {
  const auto all = rt.keyed(ledgers, {}, capped()).value();
  const auto bystander = pid_of(all["bob"]);
  std::vector<future<long>> answers;
  for (int round = 0; round < 30; ++round) {
    answers.push_back(all["alice"].ask(&ledger::add, {1, round % 2 == 0 ? "abort" : ""}));
  }
  for (int round = 0; round < 30; round += 2) {
    CHECK(answers.at(round).get().error().signal == SIGABRT);
    CHECK(answers.at(round + 1).get() == round / 2 + 1);
  }
  if (!is_sanitized())
    CHECK(status(all["alice"].call(&ledger::act, "hog 200")) == "memory_exceeded");
  CHECK(pid_of(all["bob"]) == bystander);
}

TEST_CASE_FIXTURE(stage, "an argument that is too large for a sleeping key costs one message") {
  if (is_sanitized()) return skip("a sanitizer's memory does not fit a cap");
  const auto one =
      rt.keyed(ledgers, {}, {.memory = 32_MiB, .mailbox = {.bytes = 1_GiB}}).value()["one"];
  const auto large = one.ask(&ledger::save_text, std::string(100_MiB, 'x'));
  REQUIRE(one.send(&ledger::add, {1, ""}));
  CHECK(add_to(one, 1) == 2);
  CHECK(status(large.get()) == "memory_exceeded");
}

TEST_CASE_FIXTURE(stage, "a key that is slow to give way keeps no other key waiting") {
  const auto all = rt.keyed(ledgers, {.max_live = 3}, {.shutdown_timeout = 1min}).value();
  meeting leaving;
  REQUIRE(all["leaving"].call(&ledger::at_end, {0, leaving.action()}));
  for (int key = 0; !leaving.has_arrival(10ms); ++key) REQUIRE(all[key].send(&ledger::total));
  leaving.arrival();
  // Its seat looks as if it were about to come free, and others must be asked all the same.
  for (const auto* key : {"a", "b", "c"}) CHECK(add_to(all[key], 1) == 1);
  leaving.release();
}

TEST_CASE_FIXTURE(stage, "a timer goes on when its key does not start") {
  const auto ticking =
      rt.keyed(ledgers).value()["one:throw no way"].send_every(1ms, &ledger::total);
  for (int tick = 0; tick < 3; ++tick)
    CHECK(contains(failed.take().verdict.value().message, "no way"));
  ticking.cancel();
}

TEST_CASE_FIXTURE(stage, "a key that cannot start fails its messages, and tries again") {
  const auto broken = rt.keyed(ledgers).value()["one:throw no way"];
  for (int round = 0; round < 5; ++round) {
    const auto answer = broken.call(&ledger::total);
    CHECK(contains(why(answer), "start_failed: the constructor of 'ledger' threw"));
    CHECK(answer.error().began == false);
  }
  REQUIRE(broken.send(&ledger::add, {1, ""}));
  CHECK(contains(failed.take().verdict.value().message, "no way"));
  CHECK(contains(why(rt.keyed(mayflies).value()["one"].call(living)), "3 workers in a row"));
}

TEST_CASE_FIXTURE(stage, "an idle key is put away with its destructor, and comes back") {
  const scratch_folder folder;
  const auto one = rt.keyed(ledgers, {.idle_after = 20ms}).value()["one"];
  const auto watcher = spawn_player(rt);
  meeting leaving;
  REQUIRE(one.send(&ledger::at_end, {5, leaving.action()}));
  leaving.arrival();
  REQUIRE(watcher.call(&player::monitor,
                       detail::access::make<player_ref>(detail::access::state_of(one))));
  // These arrive while the destructor runs.
  const auto first = one.ask(&ledger::add, {1, ""});
  const auto second = one.ask(&ledger::add, {10, ""});
  leaving.release();
  CHECK(first.get() == 6);
  CHECK(second.get() == 16);
  CHECK(one.ended().get());
  CHECK(eventually([&] { return rt.snapshot().slots_held == 1; }));
  const auto downs = watcher.call(&player::downs).value();
  CHECK((downs.size() == 1 && downs[0].restarting && !downs[0].verdict));
}

TEST_CASE_FIXTURE(stage, "no message is lost or overtaken while a key comes and goes") {
  const auto one = rt.keyed(ledgers, {.idle_after = 0s}).value()["one"];
  std::mt19937 random{seed()};
  for (long sent = 1; sent <= 400; ++sent) {
    if (random() % 12 == 0) std::this_thread::sleep_for(random() % 4000 * 1us);
    if (random() % 4 == 0) {
      REQUIRE(add_to(one, 1) == sent);
    } else {
      REQUIRE(one.send(&ledger::add, {1, ""}));
    }
  }
  CHECK(one.call(&ledger::total) == 400);
  CHECK(failed.is_empty());
}

TEST_CASE_FIXTURE(stage, "a key that waits for a reply is not put away") {
  const auto all = rt.keyed(ledgers, {.idle_after = 0s}, {.shutdown_timeout = 1s}).value();
  const auto gate = spawn_player(rt);
  const auto waiting = all["one"].ask(&ledger::add_after, {5, gate});
  CHECK(eventually([&] { return gate.call(&player::given_up).value().size() == 1; }));
  const auto pid = pid_of(all["one"]);
  REQUIRE(add_to(all["two"], 1));
  all["two"].ended().wait();
  CHECK(pid_of(all["one"]) == pid);
  REQUIRE(gate.call(&player::release, 1));
  CHECK(waiting.get() == 5);
}

TEST_CASE("the key that has been idle longest gives way, and a busy one never does") {
  for (const bool by_slots : {true, false}) {
    stage all{options(by_slots ? 3 : 16)};
    const auto keys = all.rt.keyed(ledgers, {.max_live = by_slots ? 100 : 3}).value();
    meeting place;
    const auto busy = keys["busy"].ask(&ledger::act, place.action() + "; say done");
    place.arrival();
    // Nothing announces that a key is idle, so an attempt may find both idle in the other order.
    CHECK(eventually([&] {
      const auto older = pid_of(keys["older"]);
      std::this_thread::sleep_for(20ms);
      const auto newer = pid_of(keys["newer"]);
      const auto end = keys["older"].ended();
      REQUIRE(add_to(keys["third"], 0));
      const bool is_right = pid_of(keys["newer"]) == newer && end.wait_for(1s);
      kill_and_wait(keys["third"]);
      return is_right;
    }));
    CHECK(all.rt.snapshot().peak_slots_held <= 3);
    place.release();
    CHECK(busy.get() == "done");
  }
}

TEST_CASE("idle keys give their slots and their memory to other work") {
  auto chosen = options(4);
  chosen.memory_budget = 512_MiB;
  stage all{chosen};
  const auto keys = all.rt.keyed(ledgers, {}, {.memory = 256_MiB}).value();
  for (int key = 0; key < 6; ++key) CHECK(add_to(keys[key], key) == key);
  CHECK(why(all.rt.run(square, 3, {.memory = 512_MiB, .queue_wait = 1min})) == "ok");
  for (int key = 0; key < 6; ++key) CHECK(keys[key].call(&ledger::total) == key);
}

TEST_CASE_FIXTURE(stage, "a key that is never idle does not keep the others from starting") {
  const auto all = rt.keyed(ledgers, {.max_live = 1}).value();
  std::atomic<bool> is_over = false;
  REQUIRE(add_to(all["hot"], 0));
  auto sent = in_background([&] {
    long count = 0;
    for (; !is_over; ++count) {
      all["hot"].send(&ledger::add, {1, ""}).value();
      if (count % 64 == 0) all["hot"].call(&ledger::total).value();
    }
    return count;
  });
  CHECK(add_to(all["cold"], 1) == 1);
  is_over = true;
  const auto count = sent.get();
  CHECK(all["hot"].call(&ledger::total) == count);
}

TEST_CASE_FIXTURE(stage, "keys that wait for a seat are bounded in time and in memory") {
  const auto all = rt.keyed(ledgers, {.max_live = 1}, {.queue_wait = 1h}).value();
  meeting place;
  const auto busy = all["busy"].ask(&ledger::act, place.action());
  place.arrival();
  const std::string megabyte = "say " + std::string(1_MiB, 'x');
  int accepted = 0;
  while (accepted < 100 && all[accepted].try_send(&ledger::act, megabyte)) ++accepted;
  CHECK(accepted < 40);
  CHECK(contains(why(all["more"].try_send(&ledger::act, megabyte)), "are waiting to start"));
  CHECK(status(all["more"].call(&ledger::act, megabyte, {.timeout = 10ms})) == "timeout");
  kill_and_wait(all);
  CHECK(status(busy.get()) == "actor_down");

  const auto impatient = rt.keyed(ledgers, {.max_live = 1}, {.queue_wait = 10ms}).value();
  const auto again = impatient["busy"].ask(&ledger::act, place.action());
  place.arrival();
  CHECK(contains(why(add_to(impatient["late"], 1)), "queue_timeout: all 1 live keys"));
  place.release();
}

TEST_CASE_FIXTURE(stage, "keys that hold every seat and wait for another key are a deadlock") {
  const auto all = rt.keyed(ledgers, {.max_live = 2}).value();
  meeting place;
  const auto first = all["a"].ask(&ledger::relay, {all["c"], place.action()});
  const auto second = all["b"].ask(&ledger::relay, {all["d"], place.action()});
  place.arrival();
  place.arrival();
  place.release(2);
  const auto [low, high] = std::minmax({first.get().value(), second.get().value()});
  CHECK(low.starts_with("deadlock: "));
  CHECK(contains(low, "raise slots, max_live"));
  CHECK(contains(low, "ledger[a]"));
  CHECK(high == "ok");
}

TEST_CASE_FIXTURE(stage, "the same holds if some of them wait for each other") {
  constexpr int count = 4;
  const auto all = rt.keyed(ledgers, {.max_live = count}, {.queue_wait = 1h}).value();
  for (int round = 0; round < 8; ++round) {
    meeting place;
    std::vector<future<std::string>> calls;
    for (int key = round * 10; key < round * 10 + count; ++key) {
      calls.push_back(all[key].ask(&ledger::relay, {all[key + 1], place.action()}));
      place.arrival();
    }
    place.release(count);
    int failed = 0;
    for (const auto& one : calls) failed += one.get().value().starts_with("deadlock: ") ? 1 : 0;
    CHECK(failed == 1);
  }
}

TEST_CASE_FIXTURE(stage, "a key that a worker has called starts before the others") {
  const auto all = rt.keyed(ledgers, {.max_live = 2}, {.queue_wait = 1h}).value();
  meeting place;
  const auto first = all["a"].ask(&ledger::relay, {all["c"], place.action()});
  const auto second = all["b"].ask(&ledger::relay, {all["d"], place.action()});
  place.arrival();
  place.arrival();
  // Any of these would keep the seat that the deadlock frees.
  meeting never;
  for (int key = 0; key < 40; ++key) all[key].send(&ledger::act, never.action()).value();
  place.release(2);
  const auto [low, high] = std::minmax({first.get().value(), second.get().value()});
  CHECK(low.starts_with("deadlock: "));
  CHECK(high == "ok");
  kill_and_wait(all);
}

TEST_CASE_FIXTURE(stage, "a stop tells of a key whose destructor did not finish") {
  const auto all = rt.keyed(ledgers, {}, {.shutdown_timeout = 10ms}).value();
  meeting never;
  all["slow"].call(&ledger::at_end, {0, never.action()}).value();
  all.stop();
  CHECK(contains(why(all.ended().get()), "ledger[slow]"));
}

TEST_CASE_FIXTURE(stage, "a timer of another wakes a key each time") {
  const auto one = rt.keyed(ledgers, {.idle_after = 0s}).value()["one"];
  const scratch_folder folder;
  const auto ticking = one.send_every(20ms, &ledger::act, "mark " + folder / "log");
  CHECK(eventually([&] {
    return rt.snapshot().workers_started >= 3 &&
           std::ranges::count(slurp(folder / "log"), '\n') >= 3;
  }));
  ticking.cancel();
}

TEST_CASE("stopping all keys serves what is queued, even for keys that have not started") {
  stage all{options(2)};
  const auto keys = all.rt.keyed(ledgers).value();
  meeting place;
  const auto in_flight = keys["busy"].ask(&ledger::add, {1, place.action() + "; abort"});
  place.arrival();
  REQUIRE(keys["busy"].send(&ledger::add, {2, ""}));
  for (int key = 0; key < 30; ++key) REQUIRE(keys[key].send(&ledger::add, {key, ""}));
  REQUIRE(keys.stop());
  CHECK(add_to(keys["busy"], 1).error().began == false);
  CHECK(status(add_to(keys["new"], 1)) == "actor_down");
  CHECK(contains(why(all.rt.keyed(ledgers)), "still ending"));
  place.release();
  CHECK(keys.ended().get());
  CHECK(all.rt.snapshot().slots_held == 0);
  CHECK(all.failed.is_empty());

  const auto again = all.rt.keyed(ledgers).value();
  CHECK(again["busy"].call(&ledger::total) == 2);
  for (int key = 0; key < 30; ++key) CHECK(again[key].call(&ledger::total) == key);
  CHECK(status(keys[1].call(&ledger::total)) == "actor_down");
}

TEST_CASE("the events of a key name the key") {
  std::atomic<int> failures = 0;
  auto chosen = options(2);
  chosen.on_event = [&](const worker_event& event) {
    failures += event.verdict && event.key == "alice" ? 1 : 0;
  };
  runtime own{chosen};
  const auto alice = own.keyed(ledgers).value()["alice"];
  alice.send(&ledger::act, "error no").value();
  CHECK(eventually([&] { return failures == 1; }));
  alice.send(&ledger::act, "abort").value();
  CHECK(eventually([&] { return failures == 2; }));
}

TEST_CASE("the end of the runtime commits what the keys' destructors save") {
  const scratch_folder folder;
  for (long round = 0; round < 2; ++round) {
    stage all{with_file(folder / "state.db")};
    const auto one = all.rt.keyed(ledgers, {}, {.shutdown_timeout = 1min}).value()["one"];
    CHECK(one.call(&ledger::total) == 7 * round);
    REQUIRE(one.call(&ledger::at_end, {7, ""}));
  }
}

TEST_SUITE_END();

}  // namespace test

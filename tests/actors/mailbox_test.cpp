// What a mailbox holds, and what its senders hear when it is full.

#include "tests/actors/player.hpp"

namespace test {
namespace {

/// Floods until its time is up.
const task flood{"flood", [](player_ref to, std::size_t size) {
                   const std::string bytes(size, 'x');
                   for (;;) {
                     const auto sent = to.send(&player::weigh, bytes, {.timeout = 1s});
                     if (!sent) return status(sent);
                   }
                 }};

/// Asks for large replies, and never reads them.
const task hoard{"hoard", [](player_ref from, int warming, context& ctx) {
                   while (warming-- > 0) from.call(&player::notes).value();
                   std::vector<future<std::string>> all;
                   // While the first call keeps the actor busy, the later asks find nothing to
                   // read.
                   all.push_back(from.ask(&player::act, "system sleep 0.3"));
                   for (int made = 0; made < 60; ++made)
                     all.push_back(from.ask(&player::act, "fill 1"));
                   return perform("hang", ctx);
                 }};

}  // namespace

TEST_SUITE_BEGIN("actors");

TEST_CASE_FIXTURE(stage, "a mailbox takes exactly its number of messages, on any way") {
  for (const bool is_direct : {false, true}) {
    const auto one = spawn_player(rt, {.mailbox = {.messages = 12}});
    if (is_direct) warm_up(one);
    blocked busy{one};
    // A node tells the host a moment later that the blocking message has left the mailbox.
    int accepted = 0;
    CHECK(eventually([&] {
      while (one.try_send(&player::note, accepted)) ++accepted;
      return accepted >= 12;
    }));
    CHECK(accepted == 12);
    const auto refused = one.ask(&player::note, -1).get();
    CHECK(contains(why(refused), "mailbox_full: the mailbox of player #"));
    CHECK(refused.error().began == false);
    const auto late = one.send(&player::note, -1, {.timeout = 10ms});
    CHECK(contains(why(late), "timeout: the actor's mailbox had no room"));
    CHECK(late.error().began == false);

    auto patient = in_background([&] { return one.send(&player::note, 12); });
    busy.release();
    CHECK(why(patient.get()) == "ok");
    CHECK(one.call(&player::notes) == numbers(0, 13));
  }
}

TEST_CASE_FIXTURE(stage, "a mailbox is bounded in bytes, by default at 16 MiB") {
  const auto one = spawn_player(rt);
  warm_up(one);
  blocked busy{one};
  int accepted = 0;
  while (one.try_send(&player::weigh, std::string(1_MiB - 1_KiB, 'x'))) ++accepted;
  CHECK(accepted == 16);
  busy.release();
  CHECK(one.call(&player::weigh, "x") == 1);
}

TEST_CASE_FIXTURE(stage, "a withdrawn call gives its room back, and a down needs none") {
  const auto one = spawn_player(rt, {.mailbox = {.messages = 1}});
  const auto other = spawn_player(rt);
  REQUIRE(one.call(&player::monitor, other));
  blocked busy{one};
  CHECK(status(one.call(&player::note, 1, {.timeout = 10ms})) == "timeout");
  REQUIRE(why(one.send(&player::note, 2)) == "ok");
  other.kill();
  other.ended().wait();
  busy.release();
  CHECK(eventually([&] { return one.call(&player::notes) == std::vector{2, down_note}; }));
}

TEST_CASE("flooding a stuck actor from 100 senders leaves the host's memory flat") {
  if (is_sanitized()) return skip("a sanitizer keeps freed memory");
  stage all{options(102)};
  const auto stuck = spawn_player(all.rt);
  const blocked busy{stuck};
  std::vector<std::tuple<player_ref, std::size_t>> floods;
  for (std::size_t sender = 0; sender < 100; ++sender) {
    floods.emplace_back(stuck, sender % 2 == 0 ? 4_MiB : sender * sender);
  }
  const auto before = resident_bytes();
  auto flooding = in_background(
      [&] { return all.rt.map(flood, floods, {.concurrency = 100, .per_node = 100}); });
  std::size_t most = 0;
  while (flooding.wait_for(10ms) != std::future_status::ready)
    most = std::max(most, resident_bytes());
  CHECK(flooding.get() == strings(100, "timeout"));
  // The mailbox, a copy for a node, and the links of 100 workers. The senders offered 200 MiB at
  // once.
  CHECK(most < before + 64_MiB);
}

TEST_CASE_FIXTURE(stage, "many waiting coroutines hold senders back, but cannot block the actor") {
  const auto relay = spawn_player(rt, {.mailbox = {.messages = 64}});
  const auto slow = spawn_player(rt);
  for (int sent = 0; sent < 8000; ++sent) relay.send(&player::await_other, slow).value();
  // 1,024, and as many more for each time that the machine has kept `slow` waiting for long.
  CHECK(relay.call(&player::await_other, slow).value() < 6000);

  for (int sent = 0; sent < 2500; ++sent) relay.send(&player::await_kept, slow).value();
  REQUIRE(relay.call(&player::notes));
  CHECK(slow.call(&player::release, 1) == 2500);
}

TEST_CASE_FIXTURE(stage, "asking a stuck actor to stop again and again takes no memory") {
  if (is_sanitized()) return skip("a sanitizer keeps freed memory");
  const auto stuck = spawn_player(rt);
  blocked busy{stuck};
  const auto before = resident_bytes();
  for (int asked = 0; asked < 100'000; ++asked) stuck.stop().value();
  CHECK(resident_bytes() < before + 8_MiB);
  busy.release();
  CHECK(why(stuck.ended().get()) == "ok");
}

TEST_CASE_FIXTURE(stage, "replies that a worker never reads count against its cap") {
  if (is_sanitized()) return skip("the cap is too small for a sanitizer");
  const auto source = spawn_player(rt);
  for (const int warming : {0, calls_until_direct}) {
    const auto ended = rt.run(hoard, {source, warming}, {.memory = 16_MiB});
    CHECK(contains(why(ended), "memory_exceeded: its unread replies"));
  }
  CHECK(source.call(&player::act, "say fine") == "fine");
}

TEST_CASE_FIXTURE(application, "calls through a CAF handle are bounded only if mailbox is set") {
  const auto bounded = spawn(rt, puppets, "", {.mailbox = {.messages = 2}});
  meeting place;
  const auto running = begin_on(bounded, place.action());
  place.arrival();
  const auto first = begin_on(bounded, "say first");
  const auto second = begin_on(bounded, "say second");
  CHECK(status(perform_on(bounded, "say third")) == "mailbox_full");
  place.release();
  CHECK(second.take() == "second");
  CHECK(perform_on(bounded, "say fourth") == "fourth");
}

TEST_SUITE_END();

}  // namespace test

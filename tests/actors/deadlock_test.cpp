// Cycles of waits are reported, and nothing else is.

#include "libcore/decisions/deadlock.hpp"

#include "tests/actors/call_graphs.hpp"

namespace test {
namespace {

/// Answers, and at once calls the next in a ring. For a moment each seems to wait for its caller.
struct racer {
  void run(const std::vector<actor_ref<racer>>& ring, int laps, reply<void> later) {
    std::this_thread::sleep_for(9ms);
    later.answer();
    if (laps == 0) return;
    const auto passed = ring.at(laps % ring.size()).call(&racer::run, {ring, laps - 1});
    outcomes.push_back(why(passed));
  }
  strings seen() const { return outcomes; }
  /// Another thread answers, while this one waits for the caller.
  void answer_elsewhere(actor_ref<racer> caller, reply<void> later) {
    const std::jthread other{[&] {
      std::this_thread::sleep_for(60ms);
      later.answer();
    }};
    outcomes.push_back(why(caller.call(&racer::seen)));
  }
  std::string call_other(actor_ref<racer> other, context& ctx) {
    return why(other.call(&racer::answer_elsewhere, ctx.self<racer>()));
  }

  strings outcomes;
};
const behaviour<racer()> racers{"racer"};
const std::tuple racer_methods{method{racers, "run", &racer::run},
                               method{racers, "seen", &racer::seen},
                               method{racers, "answer_elsewhere", &racer::answer_elsewhere},
                               method{racers, "call_other", &racer::call_other}};

struct caller_of_coroutine {
  result<std::string> begin(actor_ref<caller_of_coroutine> other, context& ctx) {
    return other.call(&caller_of_coroutine::call_back, ctx.self<caller_of_coroutine>());
  }
  async<std::string> call_back(actor_ref<caller_of_coroutine> caller) {
    co_return why(co_await caller.ask(&caller_of_coroutine::ping));
  }
  async<std::string> begin_async(actor_ref<caller_of_coroutine> other, context& ctx) {
    co_return co_await other.ask(&caller_of_coroutine::call_back, ctx.self<caller_of_coroutine>());
  }
  void ping() { std::this_thread::sleep_for(30ms); }
};
const behaviour<caller_of_coroutine()> callers{"caller_of_coroutine"};
const std::tuple caller_methods{method{callers, "begin", &caller_of_coroutine::begin},
                                method{callers, "call_back", &caller_of_coroutine::call_back},
                                method{callers, "begin_async", &caller_of_coroutine::begin_async},
                                method{callers, "ping", &caller_of_coroutine::ping}};

}  // namespace

TEST_SUITE_BEGIN("actors");

TEST_CASE("a probe fails one wait of a cycle, and only after it has seen each wait twice") {
  using internal::may_fail;
  using internal::probe_decision;
  const auto hop = [](std::uint64_t wait) {
    return internal::probe_hop{wait, wait == 9 ? may_fail::as_last_resort : may_fail::yes};
  };
  const std::vector<std::uint64_t> cycle{5, 9, 7};
  for (std::size_t first = 0; first < cycle.size(); ++first) {
    internal::deadlock_probe probe;
    auto hops = first;
    while (visit(probe, hop(cycle[hops % 3])) == probe_decision::pass_on) ++hops;
    CHECK(cycle[hops % 3] == 7);
    CHECK(hops - first >= 5);
  }
  internal::deadlock_probe stale;
  for (const std::uint64_t wait : {1, 2, 1})
    CHECK(visit(stale, hop(wait)) == probe_decision::pass_on);
  CHECK(visit(stale, hop(3)) == probe_decision::drop);
}

TEST_CASE_FIXTURE(stage, "an actor that waits for itself gets deadlock, however it waits") {
  for (const auto isolated : {isolation::warm, isolation::in_process}) {
    const auto one = spawn_player(rt, {.isolation = isolated, .mailbox = {.messages = 2}});
    for (const auto how : {manner::call, manner::future, manner::send, manner::nested_task,
                           manner::child, manner::end}) {
      CAPTURE(how);
      CHECK(one.call(&player::wait_for, {one, how, ""}).value().starts_with("deadlock: "));
    }
    CHECK(one.call(&player::wait_for, {one, manner::coroutine, ""}) == "ok");
  }
}

TEST_CASE_FIXTURE(stage, "the verdict names each actor and method, and comes soon") {
  const auto first = spawn_player(rt);
  const auto second = spawn_player(rt);
  warm_up(first, second);
  with_enough_time(100ms, [&](auto limit) {
    meeting start;
    const auto one = first.ask(&player::wait_for, {second, manner::call, start.action()});
    const auto other = second.ask(&player::wait_for, {first, manner::future, start.action()});
    start.arrival();
    start.arrival();
    start.release(2);
    const bool is_in_time = one.wait_for(limit);
    const auto said = one.get().value() + other.get().value();
    for (const auto& [from, to] : {std::pair{first, second}, std::pair{second, first}}) {
      CHECK(contains(said, "player " + to_string(from) +
                               " is in 'wait_for' and waits for 'act' of player " + to_string(to)));
    }
    CHECK((one.get() == "ok") != (other.get() == "ok"));
    return is_in_time;
  });
}

TEST_CASE_FIXTURE(stage, "a cycle through a coroutine is a deadlock only if an actor is blocked") {
  const auto first = rt.spawn(callers).value();
  const auto second = rt.spawn(callers).value();
  for (int round = 0; round < calls_until_direct; ++round) {
    const auto blocking = first.call(&caller_of_coroutine::begin, second);
    CHECK(contains(blocking ? *blocking : why(blocking), "deadlock: "));
    CHECK(first.call(&caller_of_coroutine::begin_async, second) == "ok");
  }
}

TEST_CASE_FIXTURE(stage,
                  "a reply that is on its way, or another thread's to give, is no deadlock") {
  const std::vector ring{rt.spawn(racers).value(), rt.spawn(racers).value(),
                         rt.spawn(racers).value()};
  REQUIRE(ring[1].call(&racer::run, {ring, 60}));
  for (const auto& one : ring) {
    CHECK(eventually([&] { return one.call(&racer::seen).value().size() == 20; }));
    CHECK(one.call(&racer::seen) == strings(20, "ok"));
  }
  CHECK(ring[0].call(&racer::call_other, ring[1]) == "ok");
  CHECK(ring[1].call(&racer::seen) == strings(21, "ok"));
}

TEST_CASE_FIXTURE(stage, "a thread of an in-process actor can give a kept reply too") {
  const auto caller = rt.spawn(racers).value();
  const auto keeper = rt.spawn(racers, {.isolation = isolation::in_process}).value();
  CHECK(caller.call(&racer::call_other, keeper) == "ok");
  CHECK(keeper.call(&racer::seen) == strings{"ok"});
}

TEST_CASE_FIXTURE(stage, "a sink that waits for the actor that it holds back gets deadlock") {
  check_cycles_through_sinks(spawn_player(rt), spawn_player(rt));
}

TEST_CASE("random call graphs: every cycle is reported once, and nothing else is") {
  stage all{options(20)};
  std::vector<player_ref> actors(8);
  for (auto& one : actors) one = spawn_player(all.rt, {.mailbox = {.messages = 4}});
  std::mt19937 random{seed()};
  for (int round = 0; round < 25; ++round) check_random_call_graph(actors, random);
}

TEST_SUITE_END();

}  // namespace test

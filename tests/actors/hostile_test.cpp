// A worker that scribbles on its links, or forges frames, harms only itself and its own messages.

#include <fstream>
#include <random>

#include "libcore/messaging/dispatch.hpp"
#include "libcore/worker/served_message.hpp"
#include "tests/actors/player.hpp"

namespace test {
namespace {

using internal::frame_kind;

std::vector<std::span<char>> own_links(bool with_router_link) {
  std::vector<std::span<char>> found;
  std::ifstream maps{"/proc/self/maps"};
  for (std::string line; std::getline(maps, line);) {
    if (!contains(line, with_router_link ? "-link" : "direct-link") || !contains(line, "memfd:")) {
      continue;
    }
    std::size_t used = 0;
    const auto start = std::stoull(line, &used, 16);
    const auto size = std::stoull(line.substr(used + 1), nullptr, 16) - start;
    found.emplace_back(reinterpret_cast<char*>(start), size);  // NOLINT
  }
  if (with_router_link && found.empty()) std::abort();
  return found;
}

std::shared_ptr<internal::endpoint> endpoint_to(player_ref other) {
  internal::sender from;
  if (internal::find_sender(detail::access::state_of(other), from)) std::abort();
  return from.through;
}

/// Calls `note`, or with an offset no method at all, with an argument that is not an `int`.
internal::call_ptr begin_raw_call(player_ref victim, int key_offset, const std::string& trace) {
  const auto& address = detail::access::state_of(victim);
  const auto* note = detail::find_method<player>(&player::note, address);
  auto call =
      std::make_shared<internal::open_call>(internal::open_call{.target = address, .method = note});
  internal::message_header header{.purpose = internal::purpose::call,
                                  .target = address,
                                  .method = note->key + key_offset,
                                  .trace = trace};
  endpoint_to(victim)->begin(call, header, "not an int", true);
  return call;
}

internal::incoming_message served_now() {
  const auto& serving = *internal::serving_scope::of_this_thread().call;
  return const_cast<internal::served_message&>(
             static_cast<const internal::served_message&>(serving))
      .content();
}

struct vandal {
  int ping() const { return 1; }

  /// Overwrites some of the counters and of the first messages, in every link or the direct ones.
  void scribble(player_ref victim, std::uint32_t seed) const {
    std::mt19937 random{seed};
    for (const auto link : own_links(random() % 2 == 0)) {
      for (auto left = 1 + random() % 40; left > 0; --left) {
        link[random() % 2 == 0 ? random() % 640 : 8_KiB + random() % 2_KiB] =
            static_cast<char>(random());
      }
    }
    for (int sent = 0; sent < 3; ++sent) std::ignore = victim.try_send(&player::weigh, "x");
    for (int socket = 3; socket < 64; ++socket) internal::ring_doorbell(socket);
  }

  void forge(player_ref victim, std::uint32_t seed) const {
    std::mt19937 random{seed};
    std::string body(random() % 3 * 4, '\0');
    for (auto& byte : body) byte = static_cast<char>(random() % 3);
    endpoint_to(victim)->tell_router(static_cast<frame_kind>(random() % 45), body);
  }

  /// Answers every call that its caller could have open, through its direct link and its router.
  void answer_for_others(player_ref victim) const {
    const auto through = endpoint_to(victim);
    auto forged = served_now();
    for (const auto& link : {forged.link, {}}) {
      forged.link = link;
      for (forged.record.call = 0; forged.record.call < 100; ++forged.record.call) {
        through->answer(forged, frame_kind::reply, "forged");
        through->answer(forged, frame_kind::reply, std::string(100_KiB, 'f'));
      }
    }
  }

  /// Each flood would be well past the victim's cap, if the host kept it for the victim.
  void flood_with_credit(player_ref victim) const {
    const auto through = endpoint_to(victim);
    const auto call = begin_raw_call(victim, 0, "");
    for (int sent = 0; sent < 500'000; ++sent) through->give_credit(*call, 64);
  }
  void flood_with_answers(player_ref victim) const {
    for (int sent = 0; sent < 500; ++sent) {
      endpoint_to(victim)->answer(kept, frame_kind::reply, std::string(100_KiB, 'f'));
    }
  }
  void keep_link() { kept = served_now(); }

  /// Sends what no typed reference would.
  strings send_nonsense(player_ref victim) const {
    strings outcomes;
    for (auto [offset, trace] : {std::pair{0, ""}, {1, ""}, {0, "junk"}}) {
      const auto call = begin_raw_call(victim, offset, trace);
      endpoint_to(victim)->await(call);
      outcomes.push_back(status(call->answer));
    }
    return outcomes;
  }

  void warm(player_ref victim) const {
    for (int made = 0; made < calls_until_direct; ++made) victim.call(&player::weigh, "x").value();
  }

  /// Has its calls to `other` take a direct link, and then performs the script.
  void befriend(actor_ref<vandal> other, const std::string& script, context& ctx) const {
    for (int made = 0; made < 100; ++made) other.call(&vandal::keep_link).value();
    std::ignore = perform(script, ctx);
  }
  bool has_link() const { return kept.link != nullptr; }

  internal::incoming_message kept;
};
const behaviour<vandal()> vandals{"vandal"};
const std::tuple vandal_methods{method{vandals, "ping", &vandal::ping},
                                method{vandals, "scribble", &vandal::scribble},
                                method{vandals, "forge", &vandal::forge},
                                method{vandals, "answer_for_others", &vandal::answer_for_others},
                                method{vandals, "send_nonsense", &vandal::send_nonsense},
                                method{vandals, "flood_with_credit", &vandal::flood_with_credit},
                                method{vandals, "flood_with_answers", &vandal::flood_with_answers},
                                method{vandals, "keep_link", &vandal::keep_link},
                                method{vandals, "befriend", &vandal::befriend},
                                method{vandals, "has_link", &vandal::has_link},
                                method{vandals, "warm", &vandal::warm}};

/// It has direct links from the host, and to the victim.
actor_ref<vandal> linked_vandal(runtime& rt, player_ref victim) {
  const auto made = rt.spawn(vandals).value();
  for (int calls = 0; calls < calls_until_direct; ++calls) REQUIRE(made.call(&vandal::ping) == 1);
  REQUIRE(made.call(&vandal::warm, victim));
  return made;
}

}  // namespace

TEST_SUITE_BEGIN("actors");

TEST_CASE_FIXTURE(stage,
                  "a worker that scribbles on its links or forges frames harms nobody else") {
  const auto victim = spawn_player(rt);
  const auto bystander = spawn_player(rt);
  warm_up(victim, bystander);
  std::mt19937 random{seed()};
  constexpr int rounds = 60;
  for (int round = 0; round < rounds; ++round) {
    const auto hostile = linked_vandal(rt, victim);
    const auto sending = bystander.ask(&player::send_notes, {victim, 100 * round, 100});
    const auto harm = round % 3 == 0 ? &vandal::forge : &vandal::scribble;
    std::ignore =
        hostile.call(harm, {victim, static_cast<std::uint32_t>(random())}, {.timeout = 30ms});
    const auto later = hostile.ask(&vandal::ping);
    CHECK(sending.get() == 100);
    hostile.kill();
    hostile.ended().wait();
    later.wait();
  }
  CHECK(victim.call(&player::notes) == numbers(0, 100 * rounds));
}

TEST_CASE_FIXTURE(stage, "a message that cannot be read fails alone") {
  const auto victim = spawn_player(rt);
  const strings refusals{"invalid_request", "version_mismatch", "invalid_request"};
  CHECK(rt.spawn(vandals)->call(&vandal::send_nonsense, victim) == refusals);
  CHECK(linked_vandal(rt, victim).call(&vandal::send_nonsense, victim) == refusals);
  CHECK(victim.call(&player::notes) == std::vector<int>{});
}

TEST_CASE_FIXTURE(stage, "an actor cannot answer the calls that were made to another") {
  const auto victim = spawn_player(rt);
  const auto hostile = linked_vandal(rt, victim);
  warm_up(victim);
  blocked direct{victim};
  const auto behind = victim.ask(&player::act, "say true", {.on_progress = [](const progress&) {}});
  std::ignore = hostile.call(&vandal::answer_for_others, victim);
  direct.release();
  CHECK(direct.outcome.get() == "done");
  CHECK(behind.get() == "true");
}

TEST_CASE_FIXTURE(stage, "forged credit and answers do not pile up against a busy worker's cap") {
  const worker_options small{.memory = is_sanitized() ? 1_GiB : 16_MiB};
  const auto callee = spawn_player(rt, small);
  blocked busy{callee};
  CHECK(contains(why(rt.spawn(vandals)->call(&vandal::flood_with_credit, callee)),
                 "the worker sent a bad frame"));
  busy.release();
  CHECK(busy.outcome.get() == "done");

  const auto hostile = rt.spawn(vandals).value();
  const auto caller = rt.spawn(vandals, small).value();
  meeting place;
  const auto calling = caller.ask(&vandal::befriend, {hostile, place.action()});
  place.arrival();
  REQUIRE(hostile.call(&vandal::has_link) == true);
  CHECK(why(hostile.call(&vandal::flood_with_answers, callee)) == "ok");
  place.release();
  CHECK(why(calling.get()) == "ok");
}

TEST_CASE_FIXTURE(stage, "an actor that closes its descriptors ends with a verdict that says so") {
  const auto one = spawn_player(rt);
  std::ignore = one.call(&player::act, "close_all");
  CHECK(contains(why(one.ended().get()), "descriptor"));
}

TEST_SUITE_END();

}  // namespace test

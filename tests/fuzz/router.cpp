// The host's router, among workers and agents that send any frames, scribble on their links and
// end at any moment. When all of them are gone, the router holds nothing.

#include <sys/socket.h>

#include <bulkhead/keyed_actors.hpp>

#include "actors/router/frames.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/members.hpp"
#include "libcore/wire/packet_socket.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead;
using namespace bulkhead::internal;

namespace {

struct unwatched_socket final : reactor::watch {
  int descriptor() const override { return ends.ours.get(); }
  void await_readable() override {}
  void await_writable() override {}

  const decltype(socket_pair(SOCK_STREAM)) ends = socket_pair(SOCK_STREAM | SOCK_NONBLOCK);
};

/// Random bytes seldom get past a decoder, so most bodies are sound values with random contents.
class frame_maker {
 public:
  explicit frame_maker(FuzzedDataProvider& input) : input_{input} {}

  std::uint64_t below(unsigned end) { return input_.ConsumeIntegralInRange(0U, end - 1); }
  bool yes() { return input_.ConsumeBool(); }
  actor_address plain_address() { return {.runtime = 1, .secret = {below(4), 0}}; }
  actor_address address() {
    const auto plain = plain_address();
    return below(3) == 0 ? detail::address_of_key(plain, std::string(below(3), 'k')) : plain;
  }
  std::optional<failure> verdict() {
    return yes() ? std::optional{failure{failure_kind::runtime_error, "it failed"}} : std::nullopt;
  }

  actor_terms terms() {
    return {.address = plain_address(),
            .bounds = {std::size_t{1} << below(6), std::size_t{256} << below(12)},
            .method_timeout = yes() ? std::optional{duration{1}} : std::nullopt,
            .is_supervised = yes(),
            .given_name = std::string(below(3), 'x')};
  }

  /// A request with its header, perhaps many times over, or else any one frame.
  std::vector<frame> frames() {
    const auto call = below(16);
    if (yes()) {
      const auto kind = static_cast<frame_kind>(below(static_cast<unsigned>(frame_kind::note)));
      return {{kind, call, body_for(kind)}};
    }
    const auto made = header();
    const auto body = made.purpose == purpose::link ? encode(link_request{address(), yes()})
                      : made.purpose == purpose::cancel_timer ? number(16)
                      : made.purpose == purpose::save         ? pack_state({"type", "value"})
                                                              : std::string(below(3), 'x');
    std::vector<frame> all;
    for (auto id = call, end = call + (yes() ? 1 : 12); id < end; ++id) {
      all.push_back({frame_kind::header, id, encode(made)});
      all.push_back({frame_kind::request, id, yes() ? "" : body});
    }
    return all;
  }

 private:
  static std::string encode(const auto& value) { return detail::encode(value, own_limits); }
  std::string number(unsigned end) { return encode(below(end)); }

  message_header header() {
    return {.purpose = static_cast<purpose>(below(static_cast<unsigned>(purpose::leave) + 1)),
            .target = address(),
            .announced_size = below(4) / 3 * 8,
            .delay = duration{below(2)},
            .repeats = yes(),
            .may_wait = yes(),
            .wants_rows = yes(),
            .was_accepted = below(8) == 7,
            .worker = below(4)};
  }

  std::string body_for(frame_kind kind) {
    if (below(8) == 7) return input_.ConsumeRandomLengthString();
    const failure error{failure_kind::task_error, "it threw"};
    switch (kind) {
      case frame_kind::error:
        return encode(error);
      case frame_kind::unanswered:
        return encode(unanswered_failure{.error = error});
      case frame_kind::saved:
        return pack_state({"type", "value"});
      case frame_kind::activity:
        return yes() ? encode(yes()) : encode(key_activity{address(), yes()});
      case frame_kind::located:
        return encode(located_actor{terms(), "nested", yes()});
      case frame_kind::ended:
        return encode(down{detail::access::make<bulkhead::actor_id>(address()), verdict()});
      case frame_kind::probe: {
        deadlock_probe probe{address(), below(3), yes(), {}, below(8)};
        for (auto hops = below(4); hops > 0; --hops)
          probe.path.push_back({below(4), static_cast<may_fail>(below(3))});
        return encode(probe);
      }
      default:
        return number(256);
    }
  }

  FuzzedDataProvider& input_;
};

class router_trial {
 public:
  explicit router_trial(FuzzedDataProvider& input) : make_{input} {
    state_.announce = [](const worker_event&) {};
    state_.at = [this](time_point /*when*/, routing_state::task work) {
      const auto alarm = std::make_shared<routing_state::task>(std::move(work));
      alarms_.push_back(alarm);
      return alarm;
    };
  }

  void take_step() {
    const auto who = make_.below(8);
    auto* const one = state_.find_party(who);
    switch (make_.below(8)) {
      case 0:
        make_.below(4) == 3 ? add_party(std::make_shared<peer>()) : add_worker();
        break;
      case 1:
        act_as_keeper();
        break;
      case 2:
        ring_alarm();
        break;
      case 3:
        if (one != nullptr) make_.yes() ? remove(*one) : scribble(*one);
        break;
      default:
        if (one != nullptr) hear_from(*one);
    }
    flush_touched(state_);
    state_.chores.clear();
  }

  void finish() {
    while (!state_.parties.empty()) remove(*state_.parties.begin()->second);
    while (!state_.actors.empty()) close_actor(state_, state_.actors.begin()->second, {});
    require(state_.direct_links.empty() && state_.names.empty() && state_.reserved_names.empty());
    require(state_.state_holders.empty() && state_.key_sets.empty());
    require(std::ranges::all_of(alarms_, [](const auto& alarm) { return alarm.expired(); }));
  }

 private:
  void add_party(const std::shared_ptr<party>& added) {
    state_.parties.emplace(added->number = ++state_.last_party, added);
  }

  void add_worker() {
    auto* actor = state_.find_actor(make_.address());
    if (actor != nullptr && (actor->group || actor->keys)) actor = nullptr;
    member_terms terms{.is_confined = make_.yes(), .spawn = [](auto&, auto&) {}};
    if (actor != nullptr) terms.actor = actor->terms;
    const auto file = router_link::create_file();
    const auto added = std::make_shared<member>(file.get(), limits.bytes,
                                                std::make_shared<unwatched_socket>(), terms);
    add_party(added);
    workers_ends_.try_emplace(added->number, file.get(), router_link::side::member, limits.bytes,
                              [] {});
    if (actor != nullptr) attach_server(state_, *actor, {added.get(), added->number});
  }

  void act_as_keeper() {
    auto* const actor = state_.find_actor(make_.address());
    if (actor == nullptr) return add_any_actor();
    if (actor->keys) return;
    if (actor->key && make_.yes()) return ask_to_give_way(state_, *actor);
    if (actor->key) return on_key_vacated(state_, *actor, make_.verdict());
    if (actor->group && make_.yes()) return on_group_end(state_, *actor, make_.verdict());
    if (make_.below(4) == 0) return drain_actor(state_, *actor);
    make_.yes() ? expect_restart(state_, *actor) : close_actor(state_, *actor, make_.verdict());
  }

  void add_any_actor() {
    actor_setup setup{.terms = make_.terms(), .path = std::string(make_.below(2), 'p')};
    if (state_.find_actor(setup.terms.address) != nullptr) return;
    const auto kind = make_.below(4);
    const auto* const group = state_.find_actor(make_.plain_address());
    if (kind == 0 && state_.key_sets.empty()) {
      setup.terms = {setup.terms.address, setup.terms.bounds, {}, {}, true, {}, duration{1}};
      setup.keys = {{}, 1, [](const actor_terms&) { return key_keeper_hooks{}; }};
    } else if (kind == 1) {
      setup.group = {make_.below(3), nullptr};
    } else if (group != nullptr && group->group) {
      setup.member_of = group->terms.address;
    }
    std::ignore = add_actor(state_, std::move(setup));
  }

  void ring_alarm() {
    if (alarms_.empty()) return;
    const auto alarm = alarms_.front().lock();
    alarms_.pop_front();
    if (alarm) std::exchange(*alarm, nullptr)(state_);
  }

  void scribble(party& one) {
    auto* const worker = dynamic_cast<member*>(&one);
    if (worker == nullptr) return;
    auto* memory = reinterpret_cast<char*>(&worker->link.header());
    if (!worker->direct_links.empty() && make_.yes()) {
      const auto& link = state_.direct_links.at(*worker->direct_links.begin());
      memory = reinterpret_cast<char*>(&link.memory.header());
    }
    memory[make_.below(2) * 8192 + make_.below(1024)] = static_cast<char>(make_.below(256));
    read_member(state_, *worker);
  }

  void hear_from(party& one) {
    try {
      for (auto& sent : make_.frames()) {
        if (auto* agent = dynamic_cast<peer*>(&one)) {
          accept_frame(state_, *agent, sent);
          continue;
        }
        auto& link = workers_ends_.at(one.number);
        link.send(sent.kind, sent.call, sent.body);
        link.flush();
        read_member(state_, dynamic_cast<member&>(one));
      }
    } catch (const protocol_error&) {
      remove(one);
    } catch (const detail::codec_error&) {
      remove(one);
    }
  }

  void remove(party& one) {
    auto* const worker = dynamic_cast<member*>(&one);
    if (worker != nullptr) read_member(state_, *worker, true);
    remove_party(state_, one,
                 worker != nullptr ? make_.verdict() : failure{failure_kind::node_lost, "gone"});
  }

  static constexpr detail::message_limits limits{.bytes = 1U << 16U, .depth = 32};

  frame_maker make_;
  stall_clock stalls_;
  std::deque<std::weak_ptr<routing_state::task>> alarms_;
  std::map<party_number, router_link> workers_ends_;
  routing_state state_{limits, stalls_};
};

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  router_trial trial{input};
  for (int step = 0; step < 200 && input.remaining_bytes() > 0; ++step) trial.take_step();
  trial.finish();
}

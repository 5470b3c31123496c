#include "actors/router/timers.hpp"

#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/requests.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

std::size_t charge_for(const timer_record& timer) {
  return 3 * message_overhead + weight_of_key(timer.header.target) +
         2 * (timer.header.trace.size() + timer.body.size());
}

void fire_timer(routing_state& state, timer_record& timer) {
  timer.alarm = nullptr;
  const auto tick = std::make_shared<routed_request>(routed_request{timer.header, timer.body});
  tick->timer = &timer;
  timer.tick = tick;
  route_request(state, tick);
}

void arm_timer(routing_state& state, timer_record& timer) {
  const auto fire = [weak = std::weak_ptr{timer.owner->timers.at(timer.id)}](routing_state& then) {
    if (const auto same = weak.lock(); same && same->alarm) fire_timer(then, *same);
  };
  timer.alarm = state.at(timer.due, fire);
}

void watch_target(routing_state& state, timer_record& timer) {
  auto* const target = state.find_actor(timer.header.target);
  const auto watch = std::make_shared<routed_request>(
      routed_request{{.purpose = purpose::watch, .target = timer.header.target}, {}});
  watch->timer = &timer;
  timer.watch = watch;
  // Only the host knows whether a supervised actor has a successor.
  if (target == nullptr || target->terms.is_supervised) return route_request(state, watch);
  enlist(*target, watch, stage::watching);
}

void remove_timer(routing_state& state, timer_record& timer) {
  if (const auto watch = std::move(timer.watch)) {
    watch->timer = nullptr;
    watch->to != nullptr ? cancel_request(state, watch) : forget_request(watch);
  }
  for (const auto& waiting : timer.cancellers) answer_request(state, waiting, frame_kind::reply);
  timer.owner->charged -= charge_for(timer);
  timer.owner->timers.erase(call_id{timer.id});
}

}  // namespace

void set_timer(routing_state& state, const request_ptr& request) {
  auto& owner = dynamic_cast<member&>(*request->from);
  const auto& given = request->header;
  if (owner.timers.contains(request->call) || (given.repeats && given.delay <= duration{})) {
    throw protocol_error{"its timer is malformed"};
  }
  auto timer = std::make_shared<timer_record>(
      timer_record{&owner, request->call, given, std::move(request->body),
                   later(clock::now(), std::max(given.delay, duration{}))});
  timer->header.purpose = purpose::tick;
  timer->header.may_wait = true;
  forget_request(request);
  owner.charged += charge_for(*timer);
  arm_timer(state, *(owner.timers[timer->id] = timer));
  // An actor's timer for itself ends with its owner. A keyed target is started again by the tick.
  const bool is_own = owner.terms.actor && owner.terms.actor->address == given.target;
  if (!is_own && !given.target.key) watch_target(state, *timer);
}

void cancel_timer(routing_state& state, const request_ptr& request) {
  auto& owner = dynamic_cast<member&>(*request->from);
  const auto found = owner.timers.find(from_plain_body<call_id>(request->body));
  if (found == owner.timers.end()) return answer_request(state, request, frame_kind::reply);
  const auto timer = found->second;
  timer->is_ending = true;
  timer->cancellers.push_back(request);
  timer->tick ? cancel_request(state, timer->tick) : remove_timer(state, *timer);
}

void on_timers_answer(routing_state& state, timer_record& timer, purpose asked, bool is_reply) {
  (asked == purpose::watch ? timer.watch : timer.tick) = nullptr;
  timer.is_ending = timer.is_ending || asked == purpose::watch;
  if (timer.tick) return;
  if (timer.is_ending || !timer.header.repeats || !is_reply) return remove_timer(state, timer);
  // The periods that have passed meanwhile are skipped, and the timer keeps its phase.
  const auto period = timer.header.delay;
  timer.due = later(timer.due + (clock::now() - timer.due) / period * period, period);
  arm_timer(state, timer);
}

void end_timers(routing_state& state, member& owner) {
  while (!owner.timers.empty()) {
    const auto timer = owner.timers.begin()->second;
    const auto tick = timer->tick;
    if (tick) tick->timer = nullptr;
    remove_timer(state, *timer);
    if (tick) cancel_request(state, tick);
  }
}

void watch_turn(routing_state& state, actor_record& actor) {
  auto& watch = actor.turns;
  auto& word = actor.worker->link.header().turn;
  const auto limit = *actor.terms.method_timeout;
  const auto now = clock::now();
  auto turn = word.load();
  const auto stalled = state.stalls.total(now);
  const auto newly_stalled = stalled - std::exchange(watch.stalled, stalled);
  if (std::exchange(watch.turn, turn) != turn) watch.excused = {};
  if (!watch.awaits_turn) watch.excused += newly_stalled;
  // An idle actor needs no alarm. One that is busy with quick messages gets one for each `limit`.
  const bool has_rung =
      watch.awaits_turn && !actor.worker->link.header().wants_progress.is_raised();
  watch.awaits_turn = turn == 0 && !has_rung;
  if (watch.awaits_turn || turn == router_link_header::overdue) return;

  const auto began = turn == 0 ? now : time_point{duration{std::min(turn, stamp_of(now))}};
  auto due = later(began + watch.excused, limit);
  if (due <= now && word.compare_exchange_strong(turn, router_link_header::overdue)) {
    auto why = timed_out(limit);
    why.message = "a method was still running after " + format_duration(limit) +
                  "; raise method_timeout or split the work";
    return stop_member(state, *actor.worker, why);
  }
  if (state.stalls.stalled()) due = std::max(due, now + std::chrono::milliseconds{10});
  watch.alarm = state.at(due, [worker = actor.worker->number](routing_state& then) {
    const auto* same = then.find_party<member>(worker);
    if (same == nullptr || same->actor == nullptr) return;
    watch_turn(then, *same->actor);
    if (same->actor->turns.awaits_turn) same->link.header().wants_progress.raise();
    advance(then, *same->actor);
  });
}

}  // namespace bulkhead::internal

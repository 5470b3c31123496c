#include "actors/router/recovery.hpp"

#include "actors/router/direct_links.hpp"
#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/requests.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

/// An actor that was killed from outside has no message to blame.
bool has_guilty_message(const std::optional<failure>& verdict) {
  return verdict && verdict->kind != failure_kind::cancelled &&
         verdict->kind != failure_kind::actor_down;
}

failure with_began(failure why, std::optional<bool> began) {
  why.began = began;
  return why;
}

/// An argument can be too large for the cap. A successor must not die of the same message.
void blame_large_argument(routing_state& state, actor_record& actor, const failure& verdict) {
  constexpr std::size_t too_small_to_blame = std::size_t{128} << 10U;
  if (verdict.kind != failure_kind::memory_exceeded || actor.handed.empty()) return;
  const auto request = actor.handed.front();
  if (request->weight <= too_small_to_blame) return;
  if (request->header.purpose != purpose::call) {
    report_lost_messages(state, actor.name, actor.terms.address, verdict, 1);
  }
  fail_request(state, request, with_began(verdict, false));
}

/// Returns the messages from the worker's direct links.
std::vector<request_ptr> settle_with_worker(routing_state& state, actor_record& actor,
                                            const std::optional<failure>& verdict) {
  note_taken(state, actor);
  const auto& header = actor.worker->link.header();
  link_ending ending{.for_others = actor_is_down(actor.label(), verdict, true)};
  if (has_guilty_message(verdict) && header.turn != 0) {
    ending.guilty = header.serving_call;
    ending.for_guilty = with_began(*verdict, true);
  } else if (verdict) {
    blame_large_argument(state, actor, *verdict);
  }
  const std::uint64_t guilty_link = header.serving_link;
  std::map<call_id, request_ptr> begun{actor.worker->passed.begin(), actor.worker->passed.end()};
  for (const auto& [id, request] : begun) {
    if (request->stage != stage::begun) continue;
    const bool is_guilty = guilty_link == 0 && id == ending.guilty;
    fail_request(state, request, is_guilty ? ending.for_guilty : ending.for_others);
  }
  return recover_links(state, actor, guilty_link, ending);
}

/// An agent answers the calls that have begun before it tells of the end, unless it is lost.
void settle_with_agent(routing_state& state, actor_record& actor,
                       const std::optional<failure>& verdict, bool is_lost) {
  std::map<call_id, request_ptr> open;
  for (const auto& one : actor.server.who->passed) {
    if (one.second->actor == &actor) open.insert(one);
  }
  std::size_t lost = 0;
  for (const auto& [id, request] : open) {
    const auto what = request->header.purpose;
    if (request->stage == stage::begun) {
      fail_request(
          state, request,
          is_lost ? with_began(*verdict, true) : actor_is_down(actor.label(), verdict, true));
    } else if (is_lost && what == purpose::tick && actor.terms.is_supervised) {
      answer_request(state, request, frame_kind::reply);  // Its timer goes on for the successor.
    } else if (is_lost) {
      lost += what == purpose::send ? 1 : 0;
      fail_request(state, request, actor_is_down(actor.label(), verdict, std::nullopt));
    } else if (request->is_cancelled) {
      fail_request(state, request, with_began(cancelled(), false));
    }
  }
  if (lost > 0) report_lost_messages(state, actor.name, actor.terms.address, verdict, lost);
}

}  // namespace

void recover_messages(routing_state& state, actor_record& actor,
                      const std::optional<failure>& verdict, bool is_lost) {
  std::vector<request_ptr> waiting;
  if (actor.worker != nullptr) {
    waiting = settle_with_worker(state, actor, verdict);
    std::exchange(actor.worker, nullptr)->actor = nullptr;
  } else {
    settle_with_agent(state, actor, verdict, is_lost);
  }
  waiting.insert(waiting.end(), actor.handed.begin(), actor.handed.end());
  waiting.insert(waiting.end(), actor.queued.begin(), actor.queued.end());
  std::ranges::stable_sort(waiting, {}, [](const auto& one) { return one->header.stamp; });
  for (const auto& request : waiting) {
    take_back(*request);
    // The host has kept a copy of each message that it has handed to this agent.
    const bool is_hosts = request->from != nullptr && request->from == state.host;
    is_hosts ? forget_request(request) : enlist(actor, request, stage::queued);
  }
  drop_signals(actor);
  actor.server = {};
  actor.window.clear();
  actor.window_bytes = actor.handed_count = 0;
  actor.turns = {};
}

std::vector<request_ptr> take_all_messages(actor_record& actor) {
  std::vector<request_ptr> all{actor.queued.begin(), actor.queued.end()};
  all.insert(all.end(), actor.parked.begin(), actor.parked.end());
  for (const auto& request : all) unlist(*request);
  // Each of these is routed again when its body arrives.
  while (!actor.reserved.empty()) unlist(*request_ptr{actor.reserved.front()});
  return all;
}

void fail_unserved(routing_state& state, const actor_record& actor,
                   const std::vector<request_ptr>& messages, const std::optional<failure>& verdict,
                   const std::optional<failure>& refusal) {
  if (messages.empty()) return;
  const auto answer =
      detail::encode(refusal ? *refusal : actor_is_down(actor.label(), verdict, false), own_limits);
  std::size_t lost = 0;
  for (const auto& request : messages) {
    if (refusal && request->header.purpose == purpose::tick) {
      ++lost;
      answer_request(state, request, frame_kind::reply);  // Its timer goes on.
      continue;
    }
    lost += request->header.purpose == purpose::send && request->header.was_accepted ? 1 : 0;
    const bool has_caller = request->from != nullptr;
    answer_request(state, request, frame_kind::error, has_caller ? answer : "");
  }
  if (lost > 0) report_lost_messages(state, actor.name, actor.terms.address, verdict, lost);
}

}  // namespace bulkhead::internal

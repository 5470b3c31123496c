#include "libcore/messaging/wait_graph.hpp"

namespace bulkhead::internal {
namespace {

/// Most waits are over by then, and cost no probe.
constexpr duration wait_before_probe = std::chrono::milliseconds{10};

std::string what_is_awaited(const open_call& call) {
  if (call.purpose == purpose::spawn) return "the constructor";
  if (call.purpose == purpose::watch) return "the end";
  const auto method = '\'' + call.method->name + '\'';
  return call.is_accepted || call.link ? method : "room for " + method;
}

may_fail may_be_failed(const open_call* call) {
  if (call == nullptr || call->purpose == purpose::spawn) return may_fail::no;
  return call->purpose == purpose::watch ? may_fail::as_last_resort : may_fail::yes;
}

}  // namespace

wait_graph::wait_graph(endpoint_parts& parts, outbox& calls, const inbox& served, std::string name,
                       bool (*has_other_threads)())
    : parts_{parts},
      calls_{calls},
      served_{served},
      name_{std::move(name)},
      has_other_threads_{has_other_threads},
      last_id_{random_number() / 2} {}

std::uint64_t wait_graph::add(actor_wait added) {
  const auto id = ++last_id_;
  if (added.coroutine) {
    coroutines_waits_[*added.coroutine] = id;
  } else if (!added.method.empty()) {
    threads_wait_ = id;
  }
  for (const auto stream : added.held_streams) sinks_waits_[stream] = id;
  waits_.emplace(id, wait{std::move(added), clock::now() + wait_before_probe});
  unprobed_.insert(id);
  return id;
}

void wait_graph::remove(std::uint64_t id) {
  const auto ended = waits_.extract(id);
  if (!ended) return;
  unprobed_.erase(id);
  if (const auto& served = ended.mapped().coroutine) coroutines_waits_.erase(*served);
  if (threads_wait_ == id) threads_wait_.reset();
  for (const auto stream : ended.mapped().held_streams) sinks_waits_.erase(stream);
  if (waits_.size() == unprobed_.size()) parts_.router.header().wants_probes = 0;
}

std::uint64_t wait_graph::id_for_nested_wait() {
  return served_.keeps_any_reply() && has_other_threads_() ? 0 : ++last_id_;
}

/// The last wait to join a cycle finds all the others in place, so each wait sends only one probe.
void wait_graph::send_due_probes(time_point now) {
  while (next_due() <= now) {
    parts_.router.header().wants_probes = 1;
    visit_wait(unprobed_.extract(unprobed_.begin()).value(), {});
  }
}

void wait_graph::on_probe(call_id call, const deadlock_probe& probe) {
  if (probe.is_for_sink) {
    const auto found = sinks_waits_.find(call);
    if (found != sinks_waits_.end()) visit_wait(found->second, probe);
    return;
  }
  const served_key served{probe.link, call};
  if (const auto found = coroutines_waits_.find(served); found != coroutines_waits_.end()) {
    visit_wait(found->second, probe);
  }
  // Another thread could answer a reply that was kept, however long this one waits.
  if (threads_wait_ && !(served_.is_kept(served) && has_other_threads_())) {
    visit_wait(*threads_wait_, probe);
  }
}

void wait_graph::visit_wait(std::uint64_t id, deadlock_probe probe) {
  const auto& here = waits_.at(id);
  auto* const call = here.call.get();
  if (call != nullptr ? call->is_over || call->given_up : served_.has_credit(here.stream)) return;
  const auto decision =
      visit(probe, {id, may_be_failed(call), name_,
                    std::string{here.method.empty() ? "a sink" : here.method},
                    call != nullptr ? what_is_awaited(*call) : "the sink", threads_wait_ == id});
  if (call != nullptr && decision == probe_decision::fail_this_wait) {
    calls_.withdraw(*call, deadlock_verdict(probe));
  }
  if (decision == probe_decision::pass_to_next) {
    probe.is_for_next = true;
    return parts_.router.give(frame_kind::probe, no_call, detail::encode(probe, own_limits));
  }
  if (decision != probe_decision::pass_on) return;
  probe.is_for_sink = call == nullptr;
  if (call != nullptr) {
    probe.target = call->target;
    probe.link = call->link ? call->link->end.number : 0;
  }
  parts_.router.give(frame_kind::probe, call != nullptr ? call->id : here.stream,
                     detail::encode(probe, own_limits));
}

}  // namespace bulkhead::internal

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

}  // namespace

wait_graph::wait_graph(endpoint_parts& parts, outbox& calls, std::string name,
                       bool (*has_other_threads)())
    : parts_{parts},
      calls_{calls},
      name_{std::move(name)},
      has_other_threads_{has_other_threads},
      last_id_{random_number() / 2} {}

std::uint64_t wait_graph::add(call_ptr call, std::string_view method,
                              std::optional<served_key> served) {
  const auto id = new_wait_id();
  waits_.emplace(id, wait{std::move(call), method, served, clock::now() + wait_before_probe});
  unprobed_.insert(id);
  (served ? coroutines_waits_[*served] : threads_wait_.emplace()) = id;
  return id;
}

void wait_graph::remove(std::uint64_t id) {
  const auto ended = waits_.extract(id);
  if (!ended) return;
  unprobed_.erase(id);
  if (const auto& served = ended.mapped().served) {
    coroutines_waits_.erase(*served);
  } else {
    threads_wait_.reset();
  }
  if (waits_.size() == unprobed_.size()) parts_.router.header().wants_probes = 0;
}

void wait_graph::set_kept(const served_key& served, bool is_kept) {
  if (is_kept) {
    kept_replies_.insert(served);
  } else {
    kept_replies_.erase(served);
  }
}

/// The last wait to join a cycle finds all the others in place, so each wait sends only one probe.
void wait_graph::send_due_probes(time_point now) {
  while (next_due() <= now) {
    parts_.router.header().wants_probes = 1;
    visit_wait(unprobed_.extract(unprobed_.begin()).value(), {});
  }
}

void wait_graph::on_probe(call_id call, const deadlock_probe& probe) {
  const served_key served{probe.link, call};
  if (const auto found = coroutines_waits_.find(served); found != coroutines_waits_.end()) {
    visit_wait(found->second, probe);
  }
  // Another thread could answer a reply that was kept, however long this one waits.
  if (threads_wait_ && !(kept_replies_.contains(served) && has_other_threads_())) {
    visit_wait(*threads_wait_, probe);
  }
}

void wait_graph::visit_wait(std::uint64_t id, deadlock_probe probe) {
  const auto& here = waits_.at(id);
  auto& call = *here.call;
  if (call.is_over || call.given_up) return;
  const auto decision = visit(probe, {id, call.purpose <= purpose::call, name_,
                                      std::string{here.method}, what_is_awaited(call)});
  if (decision == probe_decision::fail_this_wait) calls_.withdraw(call, deadlock_verdict(probe));
  if (decision != probe_decision::pass_on) return;
  probe.target = call.target;
  probe.link = call.link ? call.link->end.number : 0;
  parts_.router.give(frame_kind::probe, call.id, detail::encode(probe, own_limits));
}

}  // namespace bulkhead::internal

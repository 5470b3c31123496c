#include "actors/mailbox/pending_call.hpp"

#include <algorithm>

#include "libcore/base/overloaded.hpp"
#include "libcore/values/cause.hpp"

namespace bulkhead::internal {

method_reference reference_to(const detail::method_entry& method) {
  return {method.owner->name, method.owner->version, method.name, method.signature};
}

result<std::shared_ptr<const detail::method_entry>> find_method(const method_reference& wanted,
                                                                const detail::entry& behaviour) {
  const auto found = std::ranges::find(behaviour.methods, wanted.name, &detail::method_entry::name);
  if (wanted.behaviour != behaviour.name) {
    return invalid_request("the actor's behaviour is '" + behaviour.name + "', but '" +
                           wanted.name + "' is a method of '" + wanted.behaviour +
                           "'; call another actor");
  }
  const auto differs = [](const std::string& name, const std::string& here,
                          const std::string& there) {
    return failure{failure_kind::version_mismatch,
                   "'" + name + "' is " + here + " where the actor is but " + there +
                       " in the caller; build both programs from the same declarations"};
  };
  if (wanted.version != behaviour.version) {
    return differs(behaviour.name, "version '" + behaviour.version + "'",
                   "version '" + wanted.version + "'");
  }
  const auto signature = found == behaviour.methods.end() ? "missing" : (*found)->signature;
  if (found == behaviour.methods.end() || signature != wanted.signature) {
    return differs(wanted.name, signature, wanted.signature);
  }
  return *found;
}

failure never_ran(const failure& verdict) {
  auto detail = detail_for_cause(verdict);
  if (verdict.detail.is_object()) detail.insert(verdict.detail.begin(), verdict.detail.end());
  return {.kind = verdict.kind,
          .message = "the call never ran, because its actor ended first: " + verdict.message,
          .exit_code = verdict.exit_code,
          .signal = verdict.signal,
          .detail = std::move(detail),
          .began = false};
}

void pending_call::start_waiting(call_header given) {
  header = std::move(given);
  waits_until_ = std::min(header.deadline, header.timeout ? after(*header.timeout) : never);
}

bool pending_call::begin(waker wake_server, const detail::message_limits& limits) {
  const scoped_lock lock{mutex_};
  wake_server_ = std::move(wake_server);
  unread_.limits = limits;
  return begun_ = !finished_;
}

void pending_call::wait_again() {
  scoped_lock lock{mutex_};
  begun_ = false;
  lock.unlock();
  on_delivery(*this);  // The caller times the wait again.
}

void pending_call::set_limits(const detail::message_limits& limits) {
  const scoped_lock lock{mutex_};
  unread_.limits = limits;
}

void pending_call::add(piece next) {
  const auto bytes =
      std::visit(overloaded{[](const std::string& row) { return row.size(); },
                            [](const progress& step) { return step.phase.size(); },
                            [](const diagnostic& note) { return note.message.size(); }},
                 next);
  scoped_lock lock{mutex_};
  unread_.pieces.push_back(std::move(next));
  unread_bytes_ += bytes + sizeof(piece);
  const bool is_first = unread_.pieces.size() == 1;
  lock.unlock();
  if (is_first) on_delivery(*this);
}

bool pending_call::is_full() const {
  const scoped_lock lock{mutex_};
  return unread_bytes_ > most_unread;
}

void pending_call::finish(result<std::string> reply, std::shared_ptr<void> unread_mark) {
  finish_as(std::move(reply), std::move(unread_mark), false);
}

void pending_call::drop() {
  if (is_finished()) return;
  finish_as(cancelled("the actor dropped the call: it has ended, or is no Bulkhead worker"),
            nullptr, true);
}

void pending_call::finish_as(result<std::string> reply, std::shared_ptr<void> unread_mark,
                             bool dropped) {
  encoder spent;  // The argument's destructor is the user's code, and runs after the unlock.
  scoped_lock lock{mutex_};
  if (std::exchange(finished_, true)) return;
  if (!reply && !begun_) reply.error().began = false;
  spent.swap(argument_);
  unread_.reply = std::move(reply);
  unread_.dropped = dropped;
  unread_.unread_mark.swap(unread_mark);
  lock.unlock();
  on_delivery(*this);
}

void pending_call::withdraw(failure reason) {
  encoder spent;
  const scoped_lock lock{mutex_};
  if (begun_ || std::exchange(finished_, true)) return;
  spent.swap(argument_);
  reason.began = false;
  unread_.reply = std::move(reason);
}

void pending_call::withdraw_if_due() {
  if (stop.stop_requested()) withdraw(cancelled());
  if (waits_until_ != never && clock::now() >= waits_until_) {
    withdraw({failure_kind::timeout,
              "its time ran out while it waited for the worker; allow more time"});
  }
}

time_point pending_call::next_timeout() const {
  const scoped_lock lock{mutex_};
  return begun_ || finished_ ? never : waits_until_;
}

void pending_call::abandon() {
  withdraw(cancelled());
  stop.request_stop();
}

bool pending_call::is_finished() const {
  const scoped_lock lock{mutex_};
  return finished_;
}

pending_call::delivery pending_call::take() {
  scoped_lock lock{mutex_};
  auto taken = std::exchange(unread_, {.pieces = {}, .reply = {}, .limits = unread_.limits});
  const bool was_full = std::exchange(unread_bytes_, 0) > most_unread;
  lock.unlock();
  if (was_full) wake_server_();
  return taken;
}

}  // namespace bulkhead::internal

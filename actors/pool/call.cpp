#include "actors/pool/call.hpp"

namespace bulkhead::internal {
namespace {

constexpr std::size_t largest_batch = 4096;

}  // namespace

lease_call::lease_call(lease_state& lease, const detail::call_request& request)
    : lease_{lease},
      connection_{lease.worker().connection()},
      request_{request},
      limits_{lease.worker().context().core->limits()},
      failure_{lease.check_fit()},
      missed_its_worker_{failure_.has_value()} {
  const auto& spec = *lease.worker().key().spec;
  if (!failure_ && (request.method.owner != spec.entry.get() ||
                    request.method.number >= spec.opened.target.methods.size())) {
    failure_ = invalid_request("the behaviour '" + spec.opened.target.name + "' has no method '" +
                               request.method.name + "'; declare it for that behaviour");
  }
  if (request.rows || request.options.on_progress) began_ = clock::now();
  if (request.rows) waits_before_ = control_.backpressure_waits();
}

bool lease_call::step(int most_events) {
  if (sent_ == 0 && !finished_) go_on();
  for (int count = 0; count < most_events && !finished_; ++count) {
    auto next = connection_.next();
    if (!handle(next)) break;
    if (!finished_) go_on();
  }
  return finished_;
}

/// Once everything sent is answered: sends more, or finishes.
void lease_call::go_on() {
  if (answered_ < sent_) return;
  // Between requests a stop harms nobody. One that came just before must still be seen.
  on_stop_.reset();
  if (!control_.is_stopped()) send_more();
  if (answered_ == sent_ && disarm()) finish();
}

/// False if a stop got in first, and the worker's end has to be waited for.
bool lease_call::disarm() {
  if (is_timed_) control_.set_limit({});
  return (sent_ == 0 && failure_) || !control_.is_stopped();
}

void lease_call::abort(failure reason) {
  if (finished_ || std::exchange(aborted_, true)) return;
  if (sent_ > 0) control_.stop(reason, false);
  failure_ = std::move(reason);
}

result<void> lease_call::take_result() {
  if (!failure_) return {};
  if (sent_ == 0 || !may_have_begun_) failure_->began = false;
  return std::move(*failure_);
}

std::optional<failure> lease_call::reason_not_to_send() const {
  const auto& options = request_.options;
  if (options.stop.stop_requested()) return cancelled();
  if (options.deadline != never && clock::now() >= options.deadline) return deadline_passed();
  return std::nullopt;
}

void lease_call::send_more() {
  auto& arguments = request_.arguments;
  if (failure_ || (sent_ > 0 && !request_.bulk)) return;
  if (sent_ == 0 || !arguments.exhausted() || request_.options.stop.stop_requested()) {
    failure_ = reason_not_to_send();
  }
  const bool one_by_one = !request_.bulk || request_.options.stop.stop_possible();
  const auto room = one_by_one ? 1 : largest_batch;
  others_.clear();
  // Reserved, since the connection holds views into the elements.
  if (!one_by_one) others_.reserve(std::min(room, arguments.size().value_or(room)));
  std::size_t bytes = 0;
  for (std::size_t count = 0; !failure_ && count < room && bytes < ring_capacity; ++count) {
    auto item = arguments.next(limits_);
    if (!item) break;
    if (!*item) return fail(std::move(item->error()), sent_);
    if (sent_ == 0 && !begin_call()) return;
    if (sent_++ == 0 || one_by_one) ++dispatches_;
    auto& kept =
        count == 0 ? (first_ = std::move(**item)) : others_.emplace_back(std::move(**item));
    bytes += kept.bytes().size();
    connection_.request(kept.bytes());
  }
  if (answered_ < sent_ && request_.options.stop.stop_possible()) {
    on_stop_.emplace(request_.options.stop, canceller{&control_});
  }
}

bool lease_call::begin_call() {
  auto header = call_header::of(request_.options);
  header.method = request_.method.number;
  const auto& for_each_method = lease_.worker().key().method_timeout;
  if (for_each_method && !request_.bulk && (!header.timeout || for_each_method < header.timeout)) {
    header.timeout = for_each_method;
  }
  header.spins = true;
  if (!request_.options.trace.is_null()) header.trace = request_.options.trace;
  if (request_.bulk) {
    header.batch = static_cast<std::uint32_t>(connection_.calls().requested()) | 1U << 31U;
  }
  try {
    connection_.set_header(header);
  } catch (const detail::codec_error& error) {
    failure_ = invalid_request(std::string{"the trace cannot be sent: "} + error.what());
    return false;
  }
  lease_.worker().set_idle(false);
  connection_.follow_streams();
  is_timed_ = header.has_time_limit() || for_each_method;
  if (for_each_method && request_.bulk) {
    const auto end =
        header.timeout ? std::min(header.deadline, after(*header.timeout)) : header.deadline;
    control_.set_limit({end, for_each_method, connection_.calls().requested() + 1, UINT64_MAX - 1});
  } else if (is_timed_) {
    control_.set_limit({header.deadline, header.timeout});
  }
  return true;
}

bool lease_call::handle(session_event& next) {
  // Once the caller has given up, a slow sink must not delay the end with what is left.
  if (auto* row = std::get_if<row_event>(&next)) {
    if (!failure_ && !control_.is_stopped()) on_row(*row->message);
  } else if (auto* answer = std::get_if<reply_event>(&next)) {
    on_reply(*answer->reply);
  } else if (auto* event = std::get_if<side_event>(&next)) {
    set_index(*event, answered_);
    if (auto* step = std::get_if<progress>(event)) step->elapsed = clock::now() - began_;
    if (!aborted_ && !control_.is_stopped()) dispatch(*event, request_.options);
  } else if (auto* last = std::get_if<end_event>(&next)) {
    on_end(*last);
  }
  return next.index() != 0;
}

void lease_call::on_row(std::string& message) {
  if (!request_.rows) {
    return abort({failure_kind::runtime_error, "the worker sent a row, but nothing streams"});
  }
  const auto bytes = message.size();
  if (auto unreadable = request_.rows(message, limits_)) {
    unreadable->message = "row " + std::to_string(rows_) + ": " + unreadable->message;
    return abort(std::move(*unreadable));
  }
  ++rows_;
  row_bytes_ += bytes;
}

void lease_call::on_reply(outcome<std::string>& reply) {
  const auto index = answered_++;
  // An argument that could not be sent fails the call only after the items before it.
  if (aborted_ || (failure_ && failure_->index <= index)) return;
  auto refused = request_.results.take(index, reply, limits_);
  if (!refused) return;
  if (refused->kind != failure_kind::task_error) abort(*refused);
  fail(std::move(*refused), index);
}

void lease_call::on_end(end_event& last) {
  // A reply that just made it before a stop does not save a call whose worker is gone.
  auto verdict = last.settlement ? control_.stop_reason().value_or(cancelled())
                                 : std::move(last.settlement.error());
  may_have_begun_ = answered_ > 0 || last.begun > 0;
  // An argument can be too large for the cap, and a call's time can be up before it begins.
  const bool may_be_to_blame =
      sent_ > 0 && !aborted_ &&
      (verdict.kind == failure_kind::memory_exceeded || control_.stop_reason().has_value());
  missed_its_worker_ = !may_have_begun_ && !may_be_to_blame;
  lease_.end(reason_for(verdict));
  lease_.note_reported();
  if (!aborted_) fail(std::move(verdict), std::min(answered_, sent_ - (sent_ > 0 ? 1 : 0)));
  finish();
}

void lease_call::fail(failure reason, std::size_t index) {
  failure_ = std::move(reason);
  failure_->index = index;
}

void lease_call::finish() {
  finished_ = true;
  on_stop_.reset();
  auto& worker = lease_.worker();
  worker.set_idle(true);
  if (dispatches_ > 0) worker.note_use(dispatches_);
  worker.context().update([&](pool_snapshot& totals) {
    totals.requests += dispatches_;
    auto& counts = request_.rows ? totals.streams : totals.calls;
    ++(failure_ ? counts.failed[failure_->kind] : counts.ok);
    if (!request_.rows) return;
    totals.rows_delivered += rows_;
    totals.row_bytes += row_bytes_;
    totals.stream_time += clock::now() - began_;
    totals.backpressure_waits += control_.backpressure_waits() - waits_before_;
  });
}

}  // namespace bulkhead::internal

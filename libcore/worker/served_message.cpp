#include "libcore/worker/served_message.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/values/cause.hpp"

namespace bulkhead::internal {

incoming_message& served_message::reuse() {
  is_answered_.store(false, std::memory_order_relaxed);
  if (!trace_.is_null()) trace_ = nullptr;
  return content_;
}

bool served_message::open(const detail::method_entry& method, time_point now) {
  method_name_ = method.name;
  if (now >= deadline()) {
    // The caller may be giving up just now, and must find that the call has not begun.
    if (content_.link) {
      content_.link->end.disclaim(content_.index);
    } else {
      through_->header().claims.mark(content_.index, claim::withdrawn);
    }
    refuse(deadline_passed());
    return false;
  }
  try {
    if (!content_.trace.empty()) trace_ = detail::decode<nlohmann::json>(content_.trace, limits());
    return true;
  } catch (const detail::codec_error& error) {
    refuse(invalid_request(std::string{"the trace cannot be read: "} + error.what()));
    return false;
  }
}

void served_message::refuse(failure why) {
  why.began = false;
  answer_with(why);
}

bool served_message::stop_requested() const {
  auto& header = through_->header();
  if (header.is_closed != 0 || is_being_killed()) return true;
  if (content_.purpose != purpose::call) return false;
  if (is_late() || content_.is_withdrawn(header)) return true;
  return is_deferred_ &&
         through_->with_inbox([this](const inbox& served) { return served.is_given_up(key()); });
}

/// A deferred call may be answered on any thread, and after the loop has gone.
bool served_message::prepare_answer() {
  return is_deferred_ ? !state_->commit() : loop_.conclude_work();
}

void served_message::answer(frame_kind kind, std::string_view body) {
  // A method that has seen `stop_requested` may have cut its work short.
  if (content_.purpose != purpose::call || is_being_killed()) return;
  if (is_late()) return answer_with(deadline_passed());
  if (!prepare_answer() || is_answered_.exchange(true)) return;
  through_->answer(content_, kind, body);
}

void served_message::fail(failure error) {
  if (is_being_killed()) return;
  if (content_.purpose == purpose::call && is_late()) return answer_with(deadline_passed());
  answer_with(as_task_error(std::move(error)));
}

void served_message::answer_with(const failure& error) {
  if (!prepare_answer()) return;
  if (content_.purpose != purpose::call) {
    unanswered_failure report{behaviour_, trace_, error};
    report.error.message = "'" + std::string{method_name_} + "' failed: " + error.message;
    const auto body = detail::encode(report, limits());
    if (!is_answered_.exchange(true)) through_->tell_router(frame_kind::unanswered, body);
    return;
  }
  const auto body = detail::encode(error, limits());
  if (is_answered_.exchange(true)) return;
  through_->answer(content_, frame_kind::error, body);
}

/// The time for which a slow caller holds the actor back must not get the actor killed.
bool served_message::send_frame(frame_kind kind, std::string_view body) {
  const auto has_credit = [this](const inbox& served) { return served.has_credit(key().second); };
  const auto method = serving_scope::of_this_thread().method;
  if (through_->with_inbox(has_credit)) return through_->send_row(content_, kind, body, method);
  bool is_sent = false;
  loop_.without_timeout([&] { is_sent = through_->send_row(content_, kind, body, method); });
  return is_sent;
}

bool served_message::row(std::string_view value) {
  return content_.wants_rows && !stop_requested() && !state_->commit() &&
         send_frame(frame_kind::row, value);
}

void served_message::report(progress event) {
  if (!content_.wants_progress) return;
  send_frame(frame_kind::event, detail::encode(side_event{std::move(event)}, limits()));
}

void served_message::report(diagnostic event) {
  if (!content_.wants_diagnostics) return;
  send_frame(frame_kind::event, detail::encode(side_event{std::move(event)}, limits()));
}

result<void> served_message::map(const std::shared_ptr<detail::entry>& task,
                                 const run_options& options, detail::item_source& source,
                                 detail::item_sink& sink) {
  auto inherited = options;
  inherited.deadline = std::min(options.deadline, deadline());
  if (options.trace.is_null()) inherited.trace = trace();
  const auto pass_on = [this](const auto& event) { report(event); };
  if (!options.on_progress && content_.wants_progress) inherited.on_progress = pass_on;
  if (!options.on_diagnostic && content_.wants_diagnostics) inherited.on_diagnostic = pass_on;
  return loop_.worker().port.map(task, inherited, source, sink);
}

std::shared_ptr<detail::deferred_call> served_message::defer() {
  is_deferred_ = true;
  through_->with_inbox([this](inbox& served) { served.defer(content_, true); });
  return pending_reply::defer();
}

void served_message::start(std::coroutine_handle<> coroutine) {
  // Only the actor's own thread can answer for a coroutine.
  through_->with_inbox([this](inbox& served) { served.defer(content_, false); });
  pending_reply::start(coroutine);
}

}  // namespace bulkhead::internal

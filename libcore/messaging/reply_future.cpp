#include "libcore/messaging/reply_future.hpp"

#include <stdexcept>

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

result<std::string> outcome_of_end(result<std::string>& answer) {
  auto last = detail::decode_reply<down>(answer, own_limits);
  if (!last) return std::move(last.error());
  if (last->verdict) return std::move(*last->verdict);
  return std::string{};
}

}  // namespace

std::shared_ptr<reply_future> reply_future::of(const sender& from, call_ptr call,
                                               message_header& header, std::string_view body,
                                               const call_options& options) {
  auto made = std::make_shared<reply_future>(from.through, call);
  if (header.wants_frames()) made->events_ = std::make_unique<event_sinks>(options, call->due);
  call->on_news = [made] { made->on_news(); };
  from.through->begin(call, header, body, false);
  if (options.stop.stop_possible()) {
    made->stop_ = std::make_unique<stop_watch>(options.stop, from.through, call);
  }
  if (made->events_) from.through->watch(*call);
  return made;
}

const detail::future_state::ending* reply_future::wait(time_point until) {
  if (const auto* ended = settled()) return ended;
  if (until > time_point{} && until > clock::now() && !through_->await(call_, {})) {
    if (const auto refusal = through_->plan().refuses_to_wait()) {
      throw std::logic_error{refusal->message};
    }
  }
  sender waiting;
  const bool may_deadlock =
      until == never && !find_sender(call_->target, waiting) && waiting.through == through_;
  if (!through_->await(call_, until, may_deadlock ? waiting.method() : "")) return nullptr;
  // The last events come first, and another thread may be passing them on.
  if (events_) return wait_until_settled(until);
  conclude();
  return wait_until_settled(never);
}

bool reply_future::call_when_ready(detail::future_base::callback function) {
  if (wait({}) != nullptr || !future_state::call_when_ready(std::move(function))) return false;
  // The callback may run at once, on another thread, and destroy the future.
  const auto self = shared_from_this();
  through_->watch(*call_);
  return true;
}

void reply_future::cancel() { through_->withdraw(*call_, cancelled()); }

void reply_future::on_news() {
  if (pass_on_events()) conclude();
}

bool reply_future::pass_on_events() {
  std::vector<frame> frames;
  const bool is_over = through_->take_frames(*call_, frames);
  if (!events_ || events_->thrown) return is_over;
  try {
    if (auto problem = events_->sinks.consume(frames, *through_, *call_, events_->due)) {
      through_->withdraw(*call_, std::move(*problem));
    }
  } catch (...) {
    events_->thrown = std::current_exception();
    through_->withdraw(*call_, cancelled("its sink threw"));
  }
  return is_over;
}

void reply_future::conclude() {
  if (is_concluding_.exchange(true)) return;
  auto& answer = call_->answer;
  ending how{{{call_->purpose == purpose::watch ? outcome_of_end(answer) : std::move(answer)},
              through_->plan().limits},
             events_ ? events_->thrown : nullptr};
  for (auto& callback : settle(std::move(how))) {
    through_->run_callback([self = shared_from_this(), callback = std::move(callback)] {
      callback(self->settled()->encoded);
    });
  }
}

}  // namespace bulkhead::internal

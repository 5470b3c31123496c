// <bulkhead/actor_ref.hpp>

#include <bulkhead/actor_ref.hpp>

#include "libcore/decisions/verdict.hpp"
#include "libcore/messaging/reply_future.hpp"

namespace bulkhead::detail {

using namespace internal;

class timer_state {
 public:
  std::weak_ptr<endpoint> through;
  call_id id = no_call;
};

namespace {

result<std::string> await_with_sinks(const message_dispatch& out, const call_ptr& call,
                                     const call_options& options, const row_sink& rows) {
  auto& through = *out.from.through;
  frame_sinks sinks{options, rows};
  for (std::vector<frame> frames;;) {
    const bool is_over = through.await(call, never, out.from.method(), &frames);
    try {
      if (auto problem = sinks.consume(frames, through, *call, out.due)) {
        through.withdraw(*call, *problem);
        return std::move(*problem);
      }
    } catch (...) {
      through.withdraw(*call, cancelled("its sink threw an exception"));
      throw;
    }
    if (is_over) return std::move(call->answer);
  }
}

result<std::string> begin_and_await(message_dispatch& out, const call_options& options,
                                    const row_sink& rows) {
  const auto call = out.new_call();
  auto& through = *out.from.through;
  through.begin(call, out.header, out.body.bytes(), out.header.may_wait);
  std::optional<stop_watch> watching;
  if (options.stop.stop_possible()) watching.emplace(options.stop, out.from.through, call);
  if (out.header.wants_frames()) return await_with_sinks(out, call, options, rows);
  through.await(call, never, out.from.method());
  return std::move(call->answer);
}

result<void> without_value(result<std::string> answer) {
  if (answer) return {};
  return std::move(answer.error());
}

result<void> end_actor(const actor_address& which, purpose how) {
  sender from;
  if (auto problem = find_sender(which, from)) return std::move(*problem);
  if (auto problem = from.commit_state()) return std::move(*problem);
  return without_value(ask_router(*from.through, how, which));
}

}  // namespace

result<std::string> call_actor(const outgoing_message& message, const row_sink& rows,
                               message_limits& limits) {
  message_dispatch out{message, purpose::call};
  if (out.problem) return std::move(*out.problem);
  const auto& plan = out.from.through->plan();
  if (auto refusal = plan.refuses_to_wait()) return std::move(*refusal);
  limits = plan.limits;
  out.header.wants_rows = rows != nullptr;
  out.wait_for_room();
  return begin_and_await(out, message.options, rows);
}

std::shared_ptr<future_state> ask_actor(const outgoing_message& message) {
  message_dispatch out{message, purpose::call};
  if (out.problem) return failed_future(std::move(*out.problem));
  return reply_future::of(out.from, out.new_call(), out.header, out.body.bytes(), message.options);
}

result<void> send_to_actor(const outgoing_message& message, bool may_wait) {
  message_dispatch out{message, purpose::send};
  if (out.problem) return std::move(*out.problem);
  auto& through = *out.from.through;
  auto refusal = may_wait ? through.plan().refuses_to_wait() : std::nullopt;
  const bool waits = may_wait && !refusal;
  if (through.send_directly(out.header, out.body.bytes(), waits)) return {};
  if (waits) out.wait_for_room();
  auto sent = without_value(begin_and_await(out, message.options, {}));
  if (refusal && sent == failure_kind::mailbox_full) return std::move(*refusal);
  return sent;
}

result<std::shared_ptr<timer_state>> set_timer(const outgoing_message& message,
                                               std::chrono::nanoseconds delay, bool repeats) {
  message_dispatch out{message, purpose::set_timer};
  if (out.problem) return std::move(*out.problem);
  if (repeats && delay <= duration{}) {
    return invalid_request("the period of send_every is not positive; raise it");
  }
  out.header.delay = delay;
  out.header.repeats = repeats;
  if (out.from.worker != nullptr) out.from.worker->note_dependant();
  return out.from.through->notify(out.header, out.body.bytes()).transform([&](call_id id) {
    return std::make_shared<timer_state>(timer_state{out.from.through, id});
  });
}

void cancel_timer(const timer_state& which) {
  const auto through = which.through.lock();
  if (!through || through->is_inherited()) return;
  // If the endpoint has closed, its timers have ended with it.
  static_cast<void>(ask_router(*through, purpose::cancel_timer, {}, plain_body(which.id)));
}

result<void> stop_actor(const actor_address& which) { return end_actor(which, purpose::stop); }

result<void> kill_actor(const actor_address& which) { return end_actor(which, purpose::kill); }

std::shared_ptr<future_state> end_of_actor(const actor_address& which) {
  sender from;
  if (auto problem = find_sender(which, from)) return failed_future(std::move(*problem));
  message_header header{.purpose = purpose::watch, .target = which};
  return reply_future::of(
      from, std::make_shared<open_call>(open_call{.purpose = purpose::watch, .target = which}),
      header, {}, {});
}

}  // namespace bulkhead::detail

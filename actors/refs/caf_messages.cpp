// <bulkhead/caf.hpp>: the messages that an application's actor sends through an `actor_ref`.

#include <bulkhead/caf.hpp>

#include "actors/embed/resumption.hpp"
#include "actors/refs/host_endpoint.hpp"
#include "libcore/messaging/dispatch.hpp"

namespace bulkhead::detail {

using namespace internal;

namespace {

class awaited_message final : public resumable_work {
 public:
  awaited_message(caf::scheduled_actor& self, const outgoing_message& message, bool wants_reply,
                  row_sink rows, reply_sink done, const waker& wake)
      : self_{self}, done_{std::move(done)} {
    message_dispatch out{message, wants_reply ? purpose::call : purpose::send};
    call_ = out.new_call();
    out.header.may_wait = true;
    out.header.wants_rows = rows != nullptr;
    if (out.problem) call_->answer = std::move(*out.problem);
    if (out.problem ||
        (!wants_reply && out.from.through->send_directly(out.header, out.body.bytes(), false))) {
      wake();
      return;
    }
    if (out.header.wants_frames())
      sinks_ = std::make_unique<own_sinks>(self, message, rows, out.due);
    through_ = std::move(out.from.through);
    call_->on_news = wake;
    through_->begin(call_, out.header, out.body.bytes(), false);
    if (message.options.stop.stop_possible()) stop_.emplace(message.options.stop, through_, call_);
    // An answer that comes at once is taken here, which spares the call two changes of thread.
    through_->spin_then_watch(call_);
  }

  ~awaited_message() override {
    if (through_ && !is_over_) through_->withdraw(*call_, cancelled("its caller has ended"));
  }

  bool waits_at_first() const override { return true; }

  bool step() override {
    if (!through_) return finish(call_->answer);
    std::vector<frame> frames;
    is_over_ = through_->take_frames(*call_, frames);
    if (auto problem =
            sinks_ ? sinks_->sinks.consume(frames, *through_, *call_, sinks_->due) : std::nullopt) {
      result<std::string> given_up{std::move(*problem)};
      return finish(given_up);
    }
    return is_over_ && finish(call_->answer);
  }

 private:
  /// No sink runs once one of them has made the actor quit.
  struct own_sinks {
    own_sinks(caf::scheduled_actor& self, const outgoing_message& message, row_sink& given,
              time_point due)
        : options{message.options}, rows{std::move(given)}, due{due} {
      sinks.is_wanted = [&self] { return !has_quit(self); };
    }

    call_options options;
    row_sink rows;
    time_point due;
    frame_sinks sinks{options, rows};
  };

  bool finish(result<std::string>& answer) const {
    if (!has_quit(self_)) done_(answer, through_ ? through_->plan().limits : message_limits{});
    return true;
  }

  caf::scheduled_actor& self_;
  reply_sink done_;
  std::unique_ptr<own_sinks> sinks_;
  /// Null if the outcome was known from the start.
  std::shared_ptr<endpoint> through_;
  call_ptr call_;
  std::optional<stop_watch> stop_;
  bool is_over_ = false;
};

}  // namespace

void start_message(calling_actor caller, const outgoing_message& message, bool wants_reply,
                   row_sink rows, reply_sink done) {
  resume_in(*caller.self, [&](const waker& wake) {
    return std::make_unique<awaited_message>(*caller.self, message, wants_reply, std::move(rows),
                                             std::move(done), wake);
  });
}

result<void> send_detached(const outgoing_message& message) {
  message_dispatch out{message, purpose::send};
  if (out.problem) return std::move(*out.problem);
  auto& through = *out.from.through;
  if (through.send_directly(out.header, out.body.bytes(), false)) return {};
  const auto call = out.new_call();
  const auto stop = std::make_shared<std::optional<stop_watch>>();
  call->on_news = [call, stop, core = std::weak_ptr{core_of(message.to)}] {
    const auto runtime = core.lock();
    if (call->answer || !runtime) return;
    runtime->reports().announce(
        {worker_event_kind::message_failed, call->method->owner->name, {}, call->answer.error()});
  };
  out.header.may_wait = true;
  through.begin(call, out.header, out.body.bytes(), false);
  if (message.options.stop.stop_possible())
    stop->emplace(message.options.stop, out.from.through, call);
  through.watch(*call);
  return {};
}

}  // namespace bulkhead::detail

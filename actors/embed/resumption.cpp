#include "actors/embed/resumption.hpp"

#include "actors/base/mail.hpp"

namespace bulkhead::internal {
namespace {

/// The response that wakes an actor.
struct wakeup {
  /// Null unless the actor is waiting for the response.
  caf::strong_actor_ptr actor{};
  caf::message_id response{};
  /// The waker was called since the last step began.
  bool is_due = false;
};

void send_wakeup(guarded<wakeup>& next) {
  const auto awaited = next.exchange({.is_due = true});
  send_mail(awaited.actor, caf::make_message(true), awaited.response);
}

/// Owned by the pending response handler alone.
class resumption : public std::enable_shared_from_this<resumption> {
 public:
  resumption(caf::scheduled_actor& self,
             const std::function<std::unique_ptr<resumable_work>(waker)>& make_work)
      : self_{self}, work_{make_work([next = next_] { send_wakeup(*next); })} {
    if (!work_->waits_at_first()) send_wakeup(*next_);
  }
  resumption(const resumption&) = delete;
  resumption& operator=(const resumption&) = delete;
  ~resumption() { next_->exchange({}); }

  void await_wakeup(time_point until) {
    // A handler added after `quit` would keep the actor from ending.
    if (has_quit(self_)) return;
    std::optional<duration> limit;
    if (until != never) limit = std::max(until - clock::now(), duration{1});
    const auto request = self_.new_request_id(caf::message_priority::normal);
    const auto me = shared_from_this();
    const auto on_wakeup = [me, request, is_timed = limit.has_value()](bool) {
      if (is_timed) compat::cancel_timeout(me->self_, request);
      me->step();
    };
    compat::await_response(self_, request, limit, {on_wakeup, [me](caf::error&) { me->step(); }});
    if (next_->exchange({self_.ctrl(), request.response_id()}).is_due) send_wakeup(*next_);
  }

 private:
  void step() {
    const auto alive = shared_from_this();  // A callback that quits destroys the handler.
    next_->exchange({});
    if (!work_->step()) await_wakeup(work_->next_timeout());
  }

  caf::scheduled_actor& self_;
  std::shared_ptr<guarded<wakeup>> next_ = std::make_shared<guarded<wakeup>>();
  std::unique_ptr<resumable_work> work_;
};

}  // namespace

void resume_in(caf::scheduled_actor& self,
               const std::function<std::unique_ptr<resumable_work>(waker)>& make_work) {
  std::make_shared<resumption>(self, make_work)->await_wakeup(never);
}

}  // namespace bulkhead::internal

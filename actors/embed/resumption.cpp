#include "actors/embed/resumption.hpp"

#include "actors/base/mail.hpp"

namespace bulkhead::internal {
namespace {

/// The response that an actor is waiting for, if it is.
class doorway {
 public:
  void expect(caf::strong_actor_ptr actor, caf::message_id response) {
    scoped_lock lock{mutex_};
    actor_ = std::move(actor);
    response_ = response;
    const bool missed_a_knock = knocked_;
    lock.unlock();
    if (missed_a_knock) knock();
  }

  void knock() {
    scoped_lock lock{mutex_};
    const auto actor = std::move(actor_);
    const auto response = response_;
    knocked_ = true;
    lock.unlock();
    send_mail(actor, caf::make_message(true), response);
  }

  void reset() {
    caf::strong_actor_ptr dropped_after_the_unlock;
    const scoped_lock lock{mutex_};
    dropped_after_the_unlock.swap(actor_);
    knocked_ = false;
  }

 private:
  mutex mutex_;
  caf::strong_actor_ptr actor_;
  caf::message_id response_;
  bool knocked_ = false;
};

/// Owned by the pending response handler alone.
class resumption : public std::enable_shared_from_this<resumption> {
 public:
  resumption(caf::scheduled_actor& self,
             const std::function<std::unique_ptr<resumable_work>(waker)>& make_work)
      : self_{self}, work_{make_work([door = door_] { door->knock(); })} {
    door_->knock();
  }
  resumption(const resumption&) = delete;
  resumption& operator=(const resumption&) = delete;
  ~resumption() { door_->reset(); }

  void await_knock(time_point until) {
    // A handler added after `quit` would keep the actor from ending.
    if (self_.getf(caf::abstract_actor::is_shutting_down_flag)) return;
    std::optional<duration> limit;
    if (until != never) limit = std::max(until - clock::now(), duration{1});
    const auto request = self_.new_request_id(caf::message_priority::normal);
    const auto me = shared_from_this();
    const auto on_knock = [me, request, is_timed = limit.has_value()](bool) {
      if (is_timed) compat::cancel_timeout(me->self_, request);
      me->step();
    };
    compat::await_response(self_, request, limit, {on_knock, [me](caf::error&) { me->step(); }});
    door_->expect(self_.ctrl(), request.response_id());
  }

 private:
  void step() {
    const auto alive = shared_from_this();  // A callback that quits destroys the handler.
    door_->reset();
    if (!work_->step()) await_knock(work_->next_timeout());
  }

  caf::scheduled_actor& self_;
  std::shared_ptr<doorway> door_ = std::make_shared<doorway>();
  std::unique_ptr<resumable_work> work_;
};

}  // namespace

void resume_in(caf::scheduled_actor& self,
               const std::function<std::unique_ptr<resumable_work>(waker)>& make_work) {
  std::make_shared<resumption>(self, make_work)->await_knock(never);
}

}  // namespace bulkhead::internal

#include "actors/supervise/child_handle.hpp"

#include "actors/embed/incoming_call.hpp"
#include "actors/embed/outgoing_call.hpp"
#include "actors/embed/plain_request.hpp"

namespace bulkhead::internal {

caf::behavior child_handle::make_behavior() {
  return {[](caf::unit_t) {}};
}

void child_handle::point_to(const caf::actor& child) { redirect(child, std::nullopt); }

void child_handle::hold() { redirect(nullptr, std::nullopt); }

void child_handle::hold_instead_of(const caf::actor& child) {
  const std::scoped_lock lock{mutex_};
  if (child_ == child) child_ = nullptr;
}

void child_handle::refuse(const failure& why) { redirect(nullptr, why); }

void child_handle::end(caf::error reason) {
  std::unique_lock lock{mutex_};
  ended_ = true;
  lock.unlock();
  refuse(explain_exit(reason, failure_kind::cancelled, "its supervisor has ended"));
  send_exit(caf::actor_cast<caf::actor>(this), std::move(reason));
}

bool child_handle::divert(caf::mailbox_element_ptr& mail) {
  // Accepted here, so that it can be stopped and timed while it waits for a restart.
  if (const auto note = packed_note::in(mail->content())) {
    auto claim = accept_remote_call(*this, *mail, *note, patience_);
    if (!claim) return true;
    mail = compat::make_mail(nullptr, caf::make_message_id(),
                             caf::make_message(call_envelope{std::move(claim)}));
  }
  std::unique_lock lock{mutex_};
  if (mail->content().match_elements<caf::exit_msg>()) {
    if (ended_) return false;
    if (!child_) return true;  // It was meant for a child that is gone already.
  }
  held_.push_back(std::move(mail));
  drain(lock);
  return true;
}

void child_handle::redirect(caf::actor child, std::optional<failure> refusal) {
  std::unique_lock lock{mutex_};
  if (ended_ && !refusal) return;
  child_.swap(child);
  refusal_ = std::move(refusal);
  drain(lock);
  lock.unlock();
}

/// One thread at a time, to keep the order; without the lock, since delivery can run anything.
void child_handle::drain(std::unique_lock<std::mutex>& lock) {
  if (std::exchange(draining_, true)) return;
  // A dying child is known here before its supervisor hears of it.
  while (!held_.empty() && (refusal_ || (child_ && !is_dying(child_)))) {
    {
      auto mail = std::move(held_.front());
      held_.pop_front();
      const auto child = child_;
      const auto refusal = refusal_;
      lock.unlock();
      if (refusal) {
        refuse_mail(*mail, ctrl(), *refusal);
      } else if (is_remote(child) && mail->content().match_elements<call_envelope>()) {
        send_remote_call(child, mail->content().get_as<call_envelope>(0).claim);
      } else {
        note_sending_to(child->ctrl());
        child->enqueue(std::move(mail), nullptr);
      }
    }
    lock.lock();
  }
  draining_ = false;
}

}  // namespace bulkhead::internal

#include "actors/supervise/child_handle.hpp"

#include <algorithm>

#include "actors/embed/incoming_call.hpp"
#include "actors/embed/outgoing_call.hpp"
#include "actors/embed/plain_request.hpp"

namespace bulkhead::internal {
namespace {

/// Null if the mail is something else.
std::shared_ptr<call_claim> call_in(caf::mailbox_element& mail) {
  if (!mail.content().match_elements<call_envelope>()) return nullptr;
  return mail.content().get_as<call_envelope>(0).claim;
}

bool is_still_wanted(const caf::mailbox_element_ptr& mail) {
  const auto call = call_in(*mail);
  return !call || !call->ticket().is_finished();
}

void pass_on(caf::mailbox_element_ptr mail, const caf::actor& child) {
  if (const auto call = is_remote(child) ? call_in(*mail) : nullptr) {
    return send_remote_call(child, call);
  }
  note_sending_to(child->ctrl());
  child->enqueue(std::move(mail), nullptr);
}

bool is_from_a_link(const caf::mailbox_element& exit) {
  return exit.sender && is_dying(caf::actor_cast<caf::actor>(exit.sender));
}

bool ends_its_receiver(const caf::mailbox_element_ptr& mail) {
  const auto reason = exit_in(*mail);
  return reason && !is_normal(*reason);
}

}  // namespace

caf::behavior child_handle::make_behavior() {
  return {[](caf::unit_t) {}};
}

void child_handle::point_to(const caf::actor& child) {
  redirect(child, std::nullopt);
  if (calls_) calls_->wake_reader();
}

void child_handle::hold() { redirect(nullptr, std::nullopt); }

void child_handle::hold_instead_of(const caf::actor& child) {
  const scoped_lock lock{mutex_};
  if (child_ == child) child_ = nullptr;
  if (calls_) calls_->hold_back_from(child.id());
}

void child_handle::refuse(const failure& why) {
  redirect(nullptr, never_ran(why));
  if (calls_) calls_->refuse(why);
}

void child_handle::end(caf::error reason) {
  const auto why = explain_exit(reason, failure_kind::cancelled, "its supervisor has ended");
  scoped_lock lock{mutex_};
  ended_ = true;
  lock.unlock();
  if (calls_) calls_->close(why);
  refuse(why);
  send_exit(caf::actor_cast<caf::actor>(this), std::move(reason));
}

bool child_handle::divert(caf::mailbox_element_ptr& mail) {
  const bool is_exit = exit_in(*mail).has_value();
  if (calls_ && !is_exit) {
    put_in_mailbox(*mail);
    return true;
  }
  // Accepted here, so that it can be stopped and timed while it waits for a restart.
  if (const auto note = packed_frames::in(mail->content())) {
    auto claim = accept_remote_call(*this, *mail, *note, intake_.patience);
    if (!claim) return true;
    mail = compat::make_mail(nullptr, caf::make_message_id(),
                             caf::make_message(call_envelope{std::move(claim)}));
  }
  std::vector<caf::mailbox_element_ptr> withdrawn;  // Dropped after the unlock.
  scoped_lock lock{mutex_};
  if (is_exit && ended_) return false;
  // The end of a linked actor concerns the child of that moment, and never its successor.
  if (is_exit && is_from_a_link(*mail) && (!child_ || is_dying(child_))) return true;
  // A call that is sent after an exit is for the successor.
  if (calls_ && child_ && ends_its_receiver(mail)) calls_->hold_back_from(child_.id());
  withdrawn = sweeper_.sweep_if_due(held_, is_still_wanted);
  held_.push_back(std::move(mail));
  drain(lock);
  return true;
}

void child_handle::put_in_mailbox(caf::mailbox_element& mail) {
  if (mail.mid.is_response()) return;
  auto call = intake_.accept(*this, mail, compat::take_content(mail));
  if (!call) return;
  calls_->put(std::move(call));
  calls_->wake_reader();
}

void child_handle::redirect(caf::actor child, std::optional<failure> refusal) {
  scoped_lock lock{mutex_};
  if (ended_ && !refusal) return;
  child_.swap(child);
  refusal_ = std::move(refusal);
  if (calls_ && child_ && std::ranges::none_of(held_, ends_its_receiver)) {
    calls_->open_to(child_.id());
  } else if (calls_) {
    calls_->hold();
  }
  drain(lock);
  lock.unlock();
}

/// One thread at a time, to keep the order; without the lock, since delivery can run anything.
void child_handle::drain(scoped_lock& lock) {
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
      } else {
        pass_on(std::move(mail), child);
      }
    }
    lock.lock();
  }
  draining_ = false;
}

}  // namespace bulkhead::internal

#include "actors/supervise/child_handle.hpp"

#include <algorithm>

#include "actors/embed/call_relay.hpp"

namespace bulkhead::internal {
namespace {

bool is_still_wanted(const caf::mailbox_element_ptr& mail) {
  const auto call = call_in(mail->content());
  return !call || !call->is_finished();
}

void pass_on(caf::mailbox_element_ptr mail, const caf::actor& child) {
  if (const auto call = is_remote(child) ? call_in(mail->content()) : nullptr) {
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
  redirect(mailbox_state::open, child, std::nullopt);
  if (calls_) calls_->wake_reader();
}

void child_handle::hold() { redirect(mailbox_state::holding, nullptr, std::nullopt); }

void child_handle::hold_instead_of(const caf::actor& child) {
  const scoped_lock lock{mutex_};
  if (child_ == child && mail_.enter(mailbox_state::holding)) child_ = nullptr;
  if (calls_) calls_->hold_back_from(child.id());
}

void child_handle::refuse(const failure& why) {
  redirect(mailbox_state::refusing, nullptr, never_ran(why));
  if (calls_) calls_->refuse(why);
}

void child_handle::end(caf::error reason, const failure& why) {
  redirect(mailbox_state::closed, nullptr, never_ran(why));
  if (calls_) calls_->close(why);
  send_exit(caf::actor_cast<caf::actor>(this), std::move(reason));
}

bool child_handle::divert(caf::mailbox_element_ptr& mail) {
  const bool is_exit = exit_in(*mail).has_value();
  if (calls_ && !is_exit) {
    if (mail->mid.is_response()) return true;
    if (auto call = intake_.accept(*this, *mail, compat::take_content(*mail))) {
      calls_->put(std::move(call));
      calls_->wake_reader();
    }
    return true;
  }
  // A remote call is accepted here, so that it can be stopped and timed while it waits.
  if (const auto frames = packed_frames::in(mail->content())) {
    auto call = intake_.accept_remote_call(*this, *mail, *frames);
    if (!call) return true;
    mail = compat::make_mail(nullptr, caf::make_message_id(),
                             caf::make_message(call_envelope{std::move(call)}));
  }
  std::vector<caf::mailbox_element_ptr> withdrawn;  // Destroyed after the unlock.
  std::optional<delivery> first;
  {
    const scoped_lock lock{mutex_};
    if (is_exit && mail_.state() == mailbox_state::closed) return false;  // It ends the handle.
    // The end of a linked actor concerns the child of that moment, and never its successor.
    if (is_exit && is_from_a_link(*mail) && (!child_ || is_dying(child_))) return true;
    // A call that is sent after an exit is for the successor.
    if (calls_ && child_ && ends_its_receiver(mail)) calls_->hold_back_from(child_.id());
    withdrawn = mail_.sweep(is_still_wanted);
    mail_.waiting.push_back(std::move(mail));
    first = next_delivery();
  }
  deliver_all(std::move(first));
  return true;
}

void child_handle::redirect(mailbox_state next, caf::actor child, std::optional<failure> refusal) {
  std::optional<delivery> first;
  {
    const scoped_lock lock{mutex_};
    if (!mail_.enter(next, std::move(refusal))) return;
    child_.swap(child);
    if (calls_ && child_ && std::ranges::none_of(mail_.waiting, ends_its_receiver)) {
      calls_->open_to(child_.id());
    } else if (calls_) {
      calls_->hold();
    }
    first = next_delivery();
  }
  deliver_all(std::move(first));
}

/// Only one thread delivers at a time, which keeps the order.
std::optional<child_handle::delivery> child_handle::next_delivery() {
  if (is_delivering_ || mail_.waiting.empty()) return std::nullopt;
  // A dying child is noticed here before its supervisor hears of it.
  if (!mail_.refusal() && (!child_ || is_dying(child_))) return std::nullopt;
  is_delivering_ = true;
  delivery next{std::move(mail_.waiting.front()), child_, mail_.refusal()};
  mail_.waiting.pop_front();
  return next;
}

/// A delivery can run any code, so it is made, and destroyed, without the lock.
void child_handle::deliver_all(std::optional<delivery> next) {
  while (next) {
    if (next->refusal) {
      refuse_mail(*next->mail, ctrl(), *next->refusal);
    } else {
      pass_on(std::move(next->mail), next->child);
    }
    next.reset();
    const scoped_lock lock{mutex_};
    is_delivering_ = false;
    next = next_delivery();
  }
}

}  // namespace bulkhead::internal

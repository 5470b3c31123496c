#include "actors/mailbox/mailbox.hpp"

#include <algorithm>

namespace bulkhead::internal {

void mailbox::put(std::shared_ptr<call_claim> call) {
  std::vector<std::shared_ptr<call_claim>> withdrawn;  // Dropped after the unlock.
  scoped_lock lock{mutex_};
  if (is_refusing()) {
    const auto why = refusal_;
    lock.unlock();
    return call->ticket().finish(why);
  }
  withdrawn =
      sweeper_.sweep_if_due(waiting_, [](auto& one) { return !one->ticket().is_finished(); });
  if (!withdrawn.empty()) passed_over_ = 0;
  waiting_.push_back(std::move(call));
}

void mailbox::put_back(std::shared_ptr<call_claim> call) {
  call->ticket().wait_again();
  scoped_lock lock{mutex_};
  if (is_refusing()) {
    const auto why = refusal_;
    lock.unlock();
    return call->ticket().finish(why);
  }
  waiting_.push_front(std::move(call));
  passed_over_ = 0;
}

void mailbox::wake_reader() {
  scoped_lock lock{mutex_};
  if (phase_ != phase::open || !std::exchange(reader_waits_, false)) return;
  const auto wake = wake_;
  lock.unlock();
  wake();
}

bool mailbox::is_empty() const {
  const scoped_lock lock{mutex_};
  return waiting_.empty();
}

void mailbox::set_waker(waker wake) {
  const scoped_lock lock{mutex_};
  wake_.swap(wake);
}

std::shared_ptr<call_claim> mailbox::take(actor_id reader) {
  const scoped_lock lock{mutex_};
  if (phase_ != phase::open || reader != reader_) return nullptr;
  const auto next = next_to_start();
  reader_waits_ = next == waiting_.end();
  if (reader_waits_) return nullptr;
  auto call = std::move(*next);
  if (next == waiting_.begin() && passed_over_ > 0) --passed_over_;
  waiting_.erase(next);
  return call;
}

/// Other callers overtake one that is behind. If that caller has made a plain request, it may read
/// nothing until the response comes, so the line moves on in order.
mailbox::calls::iterator mailbox::next_to_start() {
  if (unread_bytes_.empty()) return waiting_.begin();
  const auto may_start = [this](const auto& call) {
    return call->ticket().is_plain_request || !is_behind(call->ticket().caller);
  };
  const auto next = std::find_if(waiting_.begin() + static_cast<std::ptrdiff_t>(passed_over_),
                                 waiting_.end(), may_start);
  passed_over_ = static_cast<std::size_t>(next - waiting_.begin());
  return next != waiting_.end() && is_behind((*next)->ticket().caller) ? waiting_.begin() : next;
}

bool mailbox::is_behind(actor_id caller) const {
  const auto found = unread_bytes_.find(caller);
  return found != unread_bytes_.end() && found->second > most_unread_bytes;
}

std::shared_ptr<void> mailbox::count_unread(actor_id caller, std::size_t bytes) {
  // A shorter reply takes about as much memory as the call did.
  constexpr std::size_t shortest_counted = 1024;
  if (caller == 0 || bytes < shortest_counted) return nullptr;
  const scoped_lock lock{mutex_};
  unread_bytes_[caller] += bytes;
  return {this, [weak = weak_from_this(), caller, bytes](void* /*same*/) {
            if (const auto self = weak.lock()) self->count_read(caller, bytes);
          }};
}

void mailbox::count_read(actor_id caller, std::size_t bytes) {
  scoped_lock lock{mutex_};
  const bool was_behind = is_behind(caller);
  if ((unread_bytes_[caller] -= bytes) == 0) unread_bytes_.erase(caller);
  if (!was_behind || is_behind(caller)) return;
  passed_over_ = 0;
  lock.unlock();
  wake_reader();
}

void mailbox::open_to(actor_id reader) {
  const scoped_lock lock{mutex_};
  if (phase_ == phase::closed) return;
  phase_ = phase::open;
  reader_ = reader;
  reader_waits_ = true;
}

void mailbox::hold() {
  const scoped_lock lock{mutex_};
  if (phase_ != phase::closed) phase_ = phase::holding;
}

void mailbox::hold_back_from(actor_id reader) {
  const scoped_lock lock{mutex_};
  if (phase_ == phase::open && reader_ == reader) phase_ = phase::holding;
}

void mailbox::refuse(const failure& why) { refuse_as(phase::refusing, why); }

void mailbox::close(const failure& why) { refuse_as(phase::closed, why); }

void mailbox::refuse_as(phase next, const failure& why) {
  const auto answer = never_ran(why);
  scoped_lock lock{mutex_};
  if (phase_ == phase::closed) return;
  phase_ = next;
  refusal_ = answer;
  passed_over_ = 0;
  const auto refused = std::exchange(waiting_, {});
  lock.unlock();
  for (const auto& call : refused) call->ticket().finish(answer);
}

}  // namespace bulkhead::internal

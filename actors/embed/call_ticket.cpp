#include "actors/embed/call_ticket.hpp"

namespace bulkhead::internal {

bool call_ticket::begin(waker wake_server, const detail::message_limits& limits) {
  const std::scoped_lock lock{mutex_};
  wake_server_ = std::move(wake_server);
  unread_.limits = limits;
  return begun_ = !finished_;
}

void call_ticket::add(piece next, std::size_t bytes) {
  std::unique_lock lock{mutex_};
  unread_.pieces.push_back(std::move(next));
  unread_bytes_ += bytes + sizeof(piece);
  const bool is_first = unread_.pieces.size() == 1;
  lock.unlock();
  if (is_first) on_delivery(*this);
}

bool call_ticket::is_full() const {
  const std::scoped_lock lock{mutex_};
  return unread_bytes_ > most_unread;
}

void call_ticket::finish(result<std::string> reply, bool dropped) {
  std::unique_lock lock{mutex_};
  if (std::exchange(finished_, true)) return;
  unread_.reply = std::move(reply);
  unread_.dropped = dropped;
  lock.unlock();
  on_delivery(*this);
}

void call_ticket::withdraw(failure reason) {
  const std::scoped_lock lock{mutex_};
  if (begun_ || std::exchange(finished_, true)) return;
  unread_.reply = std::move(reason);
}

bool call_ticket::is_waiting() const {
  const std::scoped_lock lock{mutex_};
  return !begun_ && !finished_;
}

call_ticket::delivery call_ticket::take() {
  std::unique_lock lock{mutex_};
  auto taken = std::exchange(unread_, {.pieces = {}, .reply = {}, .limits = unread_.limits});
  const bool was_full = std::exchange(unread_bytes_, 0) > most_unread;
  lock.unlock();
  if (was_full) wake_server_();
  return taken;
}

call_claim::~call_claim() {
  ticket_->finish(cancelled("the actor dropped the call: it has ended, or is no Bulkhead worker"),
                  true);
}

}  // namespace bulkhead::internal

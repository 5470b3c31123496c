#include "actors/mailbox/mailbox.hpp"

#include "actors/router/member_terms.hpp"

namespace bulkhead::internal {

mailbox::mailbox(const mailbox_limits& bounds, const detail::message_limits& limits)
    : bounds_{bounds.messages || bounds.bytes ? std::optional{bounds_of(bounds)} : std::nullopt},
      limits_{limits} {}

void mailbox::put(call_ptr call) {
  if (!bounds_) return insert(std::move(call), false);
  const auto weight = message_overhead + call->argument_size(limits_);
  const auto full = taken_->with([&](mailbox_room& taken) -> std::optional<mailbox_room> {
    if (!fits_beside(taken, {1, weight}, *bounds_)) return taken;
    taken = {taken.messages + 1, taken.bytes + weight};
    return std::nullopt;
  });
  if (full) return call->finish(mailbox_is_full("the worker", *full));
  call->hold_while_waiting(
      {nullptr, [taken = taken_, weight](void* /*none*/) {
         taken->with([&](mailbox_room& now) { now = {now.messages - 1, now.bytes - weight}; });
       }});
  insert(std::move(call), false);
}

void mailbox::put_back(call_ptr call) {
  call->wait_again();
  insert(std::move(call), true);
}

void mailbox::insert(call_ptr call, bool at_front) {
  std::vector<call_ptr> withdrawn;  // Destroyed after the unlock.
  std::optional<failure> refusal;
  {
    const scoped_lock lock{mutex_};
    withdrawn = queue_.sweep([](const call_ptr& one) { return !one->is_finished(); });
    if (at_front || !withdrawn.empty()) passed_over_ = 0;
    refusal = queue_.refusal();
    if (!refusal && at_front) return queue_.waiting.push_front(std::move(call));
    if (!refusal) return queue_.waiting.push_back(std::move(call));
  }
  call->finish(std::move(*refusal));
}

void mailbox::wake_reader() {
  waker wake;
  {
    const scoped_lock lock{mutex_};
    if (queue_.state() == mailbox_state::open && std::exchange(reader_waits_, false)) wake = wake_;
  }
  if (wake) wake();
}

bool mailbox::is_empty() const {
  const scoped_lock lock{mutex_};
  return queue_.waiting.empty();
}

void mailbox::set_waker(waker wake) {
  const scoped_lock lock{mutex_};
  wake_.swap(wake);
}

mailbox::call_ptr mailbox::begin_next(party_id reader, const detail::message_limits& limits) {
  while (true) {
    call_ptr call;  // If it was withdrawn, it is destroyed after the unlock.
    const scoped_lock lock{mutex_};
    if (queue_.state() != mailbox_state::open || reader != reader_) return nullptr;
    const auto next = next_to_begin();
    reader_waits_ = next == queue_.waiting.end();
    if (reader_waits_) return nullptr;
    call = std::move(*next);
    if (next == queue_.waiting.begin() && passed_over_ > 0) --passed_over_;
    queue_.waiting.erase(next);
    if (call->begin(wake_, limits)) return call;
  }
}

/// Other callers overtake a caller that is behind. But if that caller is blocked on one of its
/// calls, it cannot catch up before that call is answered. Then the calls begin in plain order.
std::deque<mailbox::call_ptr>::iterator mailbox::next_to_begin() {
  auto& calls = queue_.waiting;
  if (unread_bytes_.empty()) return calls.begin();
  auto next = calls.begin() + static_cast<std::ptrdiff_t>(passed_over_);
  for (; next != calls.end() && is_behind((*next)->caller); ++next, ++passed_over_) {
    if ((*next)->may_block_caller) return calls.begin();
  }
  return next;
}

bool mailbox::is_behind(party_id caller) const {
  const auto found = unread_bytes_.find(caller);
  return found != unread_bytes_.end() && found->second > most_unread_bytes;
}

void mailbox::answer(pending_call& call, result<std::string> reply) {
  // A shorter reply takes about as much memory as the call did.
  constexpr std::size_t shortest_counted = 1024;
  const auto bytes = reply ? reply->size() : 0;
  if (call.caller == 0 || bytes < shortest_counted) return call.finish(std::move(reply));
  {
    const scoped_lock lock{mutex_};
    unread_bytes_[call.caller] += bytes;
  }
  const auto on_read = [weak = weak_from_this(), caller = call.caller, bytes](void* /*unused*/) {
    if (const auto self = weak.lock()) self->count_as_read(caller, bytes);
  };
  call.finish(std::move(reply), {nullptr, on_read});
}

void mailbox::count_as_read(party_id caller, std::size_t bytes) {
  {
    const scoped_lock lock{mutex_};
    const bool was_behind = is_behind(caller);
    if ((unread_bytes_[caller] -= bytes) == 0) unread_bytes_.erase(caller);
    if (!was_behind || is_behind(caller)) return;
    passed_over_ = 0;
  }
  wake_reader();
}

void mailbox::open_to(party_id reader) {
  const scoped_lock lock{mutex_};
  queue_.enter(mailbox_state::open);
  reader_ = reader;
  reader_waits_ = true;
}

void mailbox::hold() {
  const scoped_lock lock{mutex_};
  queue_.enter(mailbox_state::holding);
}

void mailbox::hold_back_from(party_id reader) {
  const scoped_lock lock{mutex_};
  if (queue_.state() == mailbox_state::open && reader_ == reader) {
    queue_.enter(mailbox_state::holding);
  }
}

void mailbox::refuse_as(mailbox_state next, const failure& why) {
  const auto refusal = never_ran(why);
  std::deque<call_ptr> refused;
  {
    const scoped_lock lock{mutex_};
    queue_.enter(next, refusal);
    refused.swap(queue_.waiting);
    passed_over_ = 0;
  }
  for (const auto& call : refused) call->finish(refusal);
}

}  // namespace bulkhead::internal

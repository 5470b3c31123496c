#include "actors/mailbox/pending_call.hpp"

#include <algorithm>

#include "libcore/values/cause.hpp"

namespace bulkhead::internal {

failure never_ran(const failure& verdict) {
  auto detail = detail_for_cause(verdict);
  if (verdict.detail.is_object()) detail.insert(verdict.detail.begin(), verdict.detail.end());
  return {.kind = verdict.kind,
          .message = "the call never ran, because its actor ended first: " + verdict.message,
          .exit_code = verdict.exit_code,
          .signal = verdict.signal,
          .detail = std::move(detail),
          .began = false};
}

void pending_call::start_waiting(call_header given) {
  header = std::move(given);
  waits_until_ = std::min(header.deadline, header.timeout ? after(*header.timeout) : never);
}

std::size_t pending_call::argument_size(const detail::message_limits& limits) const {
  const auto encode = [this] {
    const scoped_lock lock{mutex_};
    return argument_;
  }();
  if (!encode) return 0;
  const auto encoded = encode(limits);
  return encoded ? encoded->bytes().size() : 0;
}

void pending_call::hold_while_waiting(std::shared_ptr<void> room) {
  const scoped_lock lock{mutex_};
  if (state_ == state::waiting) room_.swap(room);
}

bool pending_call::begin(waker wake_server, const detail::message_limits& limits) {
  const scoped_lock lock{mutex_};
  if (state_ == state::finished) return false;
  state_ = state::running;
  room_ = nullptr;
  wake_server_.swap(wake_server);
  unread_.limits = limits;
  return true;
}

void pending_call::wait_again() {
  {
    const scoped_lock lock{mutex_};
    if (state_ == state::running) state_ = state::waiting;
  }
  on_delivery(*this);  // The caller times the wait again.
}

void pending_call::add(frame_kind kind, std::string body) {
  {
    const scoped_lock lock{mutex_};
    unread_bytes_ += body.size() + sizeof(frame);
    unread_.frames.push_back({kind, no_call, std::move(body)});
    if (unread_.frames.size() > 1) return;  // The caller has been told of the first.
  }
  on_delivery(*this);
}

bool pending_call::is_full() const {
  const scoped_lock lock{mutex_};
  return unread_bytes_ > most_unread;
}

pending_call::encoder pending_call::set_reply(result<std::string> reply) {
  if (!reply && state_ == state::waiting) reply.error().began = false;
  state_ = state::finished;
  room_ = nullptr;
  unread_.reply = std::move(reply);
  return std::exchange(argument_, nullptr);
}

void pending_call::finish(result<std::string> reply, std::shared_ptr<void> unread_mark,
                          bool dropped) {
  encoder spent;
  {
    const scoped_lock lock{mutex_};
    if (state_ == state::finished) return;
    spent = set_reply(std::move(reply));
    unread_.dropped = dropped;
    unread_.unread_mark.swap(unread_mark);
  }
  on_delivery(*this);
}

void pending_call::withdraw(failure reason) {
  encoder spent;
  const scoped_lock lock{mutex_};
  if (state_ == state::waiting) spent = set_reply(std::move(reason));
}

void pending_call::withdraw_if_due() {
  if (stop.stop_requested()) withdraw(cancelled());
  if (waits_until_ != never && clock::now() >= waits_until_) {
    withdraw({failure_kind::timeout,
              "its time ran out while it waited for the worker; allow more time"});
  }
}

time_point pending_call::next_timeout() const {
  const scoped_lock lock{mutex_};
  return state_ == state::waiting ? waits_until_ : never;
}

void pending_call::abandon() {
  withdraw(cancelled());
  stop.request_stop();
}

bool pending_call::is_finished() const {
  const scoped_lock lock{mutex_};
  return state_ == state::finished;
}

pending_call::delivery pending_call::take() {
  delivery taken;
  waker wake;
  {
    const scoped_lock lock{mutex_};
    taken = std::exchange(unread_, {.frames = {}, .reply = {}, .limits = unread_.limits});
    if (std::exchange(unread_bytes_, 0) > most_unread) wake = wake_server_;
  }
  if (wake) wake();
  return taken;
}

std::shared_ptr<pending_call> answer_on_drop(const std::shared_ptr<pending_call>& call) {
  const auto on_drop = [call](pending_call* /*same*/) {
    if (call->is_finished()) return;
    call->finish(cancelled("the actor dropped the call: it has ended, or is no Bulkhead worker"),
                 nullptr, true);
  };
  return {call.get(), on_drop};
}

}  // namespace bulkhead::internal

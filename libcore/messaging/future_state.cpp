#include "libcore/messaging/future_state.hpp"

#include <bulkhead/detail/port.hpp>

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::detail {
namespace {

bool is_usable(const std::shared_ptr<future_state>& state) {
  return state && !state->is_inherited();
}

future_state::ending ending_of(const std::shared_ptr<future_state>& state) {
  if (is_usable(state)) return *state->wait(internal::never);
  return {{{internal::invalid_request(
      state ? "this future belongs to the process that made it, and this is a child of fork"
            : "this future is empty or was moved from; use the one that submit or ask returned")}}};
}

}  // namespace

std::shared_ptr<future_state> failed_future(failure why) {
  auto state = std::make_shared<future_state>();
  state->settle({{{std::move(why)}}});
  return state;
}

future_base& future_base::operator=(future_base&& other) noexcept {
  future_base replaced{std::move(other)};
  state_.swap(replaced.state_);
  return *this;
}

future_base::~future_base() {
  if (state_ && state_->is_inherited()) {
    internal::keep_for_ever(std::move(state_));
  } else if (state_ && !state_->is_detached && !ready()) {
    cancel();
  }
}

bool future_base::wait_until(std::chrono::steady_clock::time_point moment) const {
  return !is_usable(state_) || state_->wait(moment) != nullptr;
}

void future_base::cancel() const {
  // A callback may destroy this future before `cancel` has returned.
  if (const auto state = state_; is_usable(state)) state->cancel();
}

encoded_outcome future_base::encoded() const {
  auto ended = ending_of(state_);
  if (ended.thrown) std::rethrow_exception(ended.thrown);
  return std::move(ended.encoded);
}

bool future_base::call_when_ready(callback function) const {
  // The coroutine that is resumed may destroy this future before the call has returned.
  const auto state = state_;
  return is_usable(state) && state->call_when_ready(std::move(function));
}

bool future_base::resume_when_ready(deferred_call& call, std::coroutine_handle<> suspended) const {
  if (ready()) return false;
  const auto resume = call.resumer_of(suspended, state_);
  if (!call_when_ready([resume](const encoded_outcome& /*ended*/) { resume(); })) resume();
  return true;
}

void future_base::hand_to(const callback& function) const {
  if (state_) state_->is_detached = true;
  if (!call_when_ready(function)) function(ending_of(state_).encoded);
}

std::vector<future_base::callback> future_state::settle(ending how) {
  const internal::scoped_lock lock{mutex_};
  if (!ending_) ending_ = std::make_unique<const ending>(std::move(how));
  settled_.notify_all();
  return std::exchange(callbacks_, {});
}

const future_state::ending* future_state::wait_until_settled(internal::time_point until) {
  internal::scoped_lock lock{mutex_};
  if (ending_ || until == internal::time_point{}) return ending_.get();
  lock.wait_until(settled_, until, [this]() REQUIRES(mutex_) { return ending_ != nullptr; });
  return ending_.get();
}

bool future_state::call_when_ready(future_base::callback function) {
  const internal::scoped_lock lock{mutex_};
  if (!ending_) callbacks_.push_back(std::move(function));
  return !ending_;
}

}  // namespace bulkhead::detail

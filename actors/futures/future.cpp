// <bulkhead/future.hpp>, and the runtime's side of it.

#include <bulkhead/future.hpp>

#include "actors/futures/future_queue.hpp"
#include "actors/runtime/core_of.hpp"

namespace bulkhead {
namespace detail {
namespace {

bool is_usable(const std::shared_ptr<future_state>& state) {
  return state && !state->is_inherited();
}

future_state::ending ending_of(const std::shared_ptr<future_state>& state) {
  if (is_usable(state)) return *state->wait(internal::never);
  return {{{internal::invalid_request(
      state ? "this future belongs to the process that made it, and this is a child of fork"
            : "this future is empty or was moved from; use the one that submit returned")}}};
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

void future_base::hand_to(const callback& function) const {
  if (state_) state_->is_detached = true;
  if (!call_when_ready(function)) function(ending_of(state_).encoded);
}

std::shared_ptr<future_queue> make_future_queue(const std::shared_ptr<runtime_core>& core) {
  auto queue = std::make_shared<future_queue>(core);
  // Its threads own it too. The runtime's pointer has its own count, and closes it when dropped.
  return {queue.get(), [queue](future_queue* /*same*/) { queue->close(); }};
}

}  // namespace detail

std::shared_ptr<detail::future_state> runtime::enqueue(const std::shared_ptr<detail::entry>& task,
                                                       run_options&& options,
                                                       detail::item_source& source) {
  const auto core = internal::core_of(*this);
  if (auto problem = core->problem()) return detail::failed_future(std::move(*problem));
  auto item = source.next(core->limits()).value();
  if (!item) {
    core->reports().count(item.error().kind);
    return detail::failed_future(std::move(item.error()));
  }
  auto argument = item->borrowed.empty() ? std::move(item->owned) : std::string{item->borrowed};
  return futures_->submit(task, std::move(options), std::move(argument));
}

std::size_t runtime::futures_waiting() const {
  return internal::core_of(*this)->problem() ? 0 : futures_->waiting();
}

}  // namespace bulkhead

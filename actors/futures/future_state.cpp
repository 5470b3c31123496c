#include "actors/futures/future_state.hpp"

#include <stdexcept>

#include "actors/futures/future_queue.hpp"

namespace bulkhead::detail {

std::vector<future_base::callback> future_state::settle(ending how) {
  const internal::scoped_lock lock{mutex_};
  ending_ = std::make_unique<const ending>(std::move(how));
  settled_.notify_all();
  return std::exchange(callbacks_, {});
}

const future_state::ending* future_state::wait(internal::time_point until) {
  internal::scoped_lock lock{mutex_};
  if (ending_) return ending_.get();
  const auto queue = queue_.lock();
  if (queue) queue->note_awaited(number_);
  if (until <= internal::clock::now()) return nullptr;
  const bool is_unbounded = queue && until == internal::never;
  if (is_unbounded && queue->is_in_sink()) {
    throw std::logic_error{
        "a sink of submitted work cannot wait for a future, which its own thread has to finish; "
        "use then, or runtime::run"};
  }
  const auto blocked = is_unbounded ? queue->block_thread() : internal::blocking_scope{nullptr};
  if (const auto refusal = blocked.refusal()) throw std::logic_error{refusal->message};
  lock.wait_until(settled_, until, [this]() REQUIRES(mutex_) { return ending_ != nullptr; });
  return ending_.get();
}

bool future_state::call_when_ready(future_base::callback function) {
  const internal::scoped_lock lock{mutex_};
  if (!ending_) callbacks_.push_back(std::move(function));
  return !ending_;
}

void future_state::cancel() {
  stop_.request_stop();
  if (const auto queue = queue_.lock()) queue->withdraw(number_);
}

}  // namespace bulkhead::detail

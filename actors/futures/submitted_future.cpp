#include "actors/futures/submitted_future.hpp"

#include <stdexcept>

#include "actors/futures/future_queue.hpp"

namespace bulkhead::detail {

const future_state::ending* submitted_future::wait(internal::time_point until) {
  if (const auto* ended = settled()) return ended;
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
  return wait_until_settled(until);
}

void submitted_future::cancel() {
  stop_.request_stop();
  if (const auto queue = queue_.lock()) queue->withdraw(number_);
}

}  // namespace bulkhead::detail

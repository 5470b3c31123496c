#include "actors/futures/future_queue.hpp"

#include "actors/futures/room.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::detail {

using namespace internal;

std::shared_ptr<future_state> future_queue::submit(const std::shared_ptr<entry>& task,
                                                   run_options&& options, std::string argument) {
  const auto number = ++submitted_;
  auto state = std::make_shared<future_state>(weak_from_this(), number);
  auto added = std::make_unique<submission>(state, task, std::move(options), std::move(argument));
  const auto gives_up_at = added->gives_up_at();
  // As in any other call, work that need not queue gets the surroundings of this moment.
  if (waiting() + running_count_ < room_for_futures(*host_)) {
    added->prepare(host_, waker_for(number));
  }

  std::unique_lock lock{mutex_};
  if (is_closed_) return failed_future(runtime_gone());
  try {
    start_threads();
  } catch (const std::system_error& error) {
    return failed_future(
        {failure_kind::start_failed, "no thread could be started for futures: " + explain(error)});
  }
  if (gives_up_at != never) expiries_.emplace(gives_up_at, number);
  const bool is_news =
      waiting_.empty() || (gives_up_at != never && expiries_.begin()->second == number);
  waiting_.emplace(number, std::move(added));
  lock.unlock();

  if (state->stop_token().stop_requested()) withdraw(number);
  if (is_news) parking_.as_waker()();
  return state;
}

void future_queue::withdraw(std::uint64_t number) {
  std::unique_lock lock{mutex_};
  const auto found = waiting_.find(number);
  if (found == waiting_.end()) return;
  auto unwanted = take_waiting(found);
  lock.unlock();
  fail(std::move(unwanted), cancelled());
}

std::size_t future_queue::waiting() const {
  const std::scoped_lock lock{mutex_};
  return waiting_.size();
}

void future_queue::close() {
  if (host_->is_inherited()) return keep_for_ever(shared_from_this());
  std::unique_lock lock{mutex_};
  is_closed_ = true;
  lock.unlock();
  parking_.as_waker()();
  if (!stepping_.joinable()) callbacks_.close();
  // A sink or a callback may be what ends the runtime. The second thread waits for the first.
  bool can_wait = !callback_scope::is_within(host_.get());
  for (auto* thread : {&stepping_, &calling_back_}) {
    if (!thread->joinable()) continue;
    can_wait = can_wait && thread->get_id() != std::this_thread::get_id();
    can_wait ? thread->join() : thread->detach();
  }
}

void future_queue::start_threads() {
  if (stepping_.joinable()) return;
  const signals_blocked not_for_these_threads;
  const auto self = shared_from_this();
  if (!calling_back_.joinable()) calling_back_ = std::thread{[self] { self->callbacks_.serve(); }};
  stepping_ = std::thread{[self] { self->step_until_closed(); }};
}

future_queue::item future_queue::take_waiting(items::iterator which) {
  expiries_.erase({which->second->gives_up_at(), which->first});
  return std::move(waiting_.extract(which).mapped());
}

future_queue::item future_queue::take_expired() {
  if (expiries_.empty() || expiries_.begin()->first > clock::now()) return nullptr;
  return take_waiting(waiting_.find(expiries_.begin()->second));
}

future_queue::item future_queue::take_next() {
  if (waiting_.empty()) return nullptr;
  const auto& first = *waiting_.begin()->second;
  if (!fits_beside({running_.size(), nesting_}, first.may_nest(), first.concurrency(),
                   room_for_futures(*host_))) {
    return nullptr;
  }
  return take_waiting(waiting_.begin());
}

void future_queue::step_until_closed() {
  // Room can also appear with no word to this queue.
  constexpr duration look_again_after = std::chrono::milliseconds{100};
  stepping_id_ = std::this_thread::get_id();
  for (std::unique_lock lock{mutex_}; !is_closed_; lock.lock()) {
    const auto woken = std::exchange(woken_, {});
    lock.unlock();
    for (const auto number : woken) step(number);
    admit();
    lock.lock();
    auto until = waiting_.empty() ? never : clock::now() + look_again_after;
    if (!expiries_.empty()) until = std::min(until, expiries_.begin()->first);
    lock.unlock();
    parking_.park(until);
  }
  fail_the_rest();
  callbacks_.close();
}

void future_queue::admit() {
  for (;;) {
    std::unique_lock lock{mutex_};
    if (is_closed_) return;
    // Work that had room when it came has not waited, however short its `queue_wait`.
    const bool is_first_due = !waiting_.empty() && waiting_.begin()->second->is_prepared();
    auto next = is_first_due ? take_next() : nullptr;
    if (auto late = next ? nullptr : take_expired()) {
      lock.unlock();
      auto why = late->waited_in_vain();
      fail(std::move(late), std::move(why));
      continue;
    }
    if (!next) next = take_next();
    if (!next) return;
    ++running_count_;
    if (next->may_nest()) ++nesting_;
    lock.unlock();
    const auto number = next->state()->number();
    if (!next->is_prepared()) next->prepare(host_, waker_for(number));
    running_.emplace(number, std::move(next));
    step(number);
  }
}

void future_queue::step(std::uint64_t number) {
  const auto found = running_.find(number);
  if (found == running_.end()) return;
  auto ended = found->second->step();
  if (!ended) return;
  --running_count_;
  if (found->second->may_nest()) --nesting_;
  finish(std::move(running_.extract(found).mapped()), std::move(*ended));
}

void future_queue::fail_the_rest() {
  // What had finished is kept. The workers of the other runs are gone with the engine.
  while (!running_.empty()) {
    const auto number = running_.begin()->first;
    step(number);
    if (auto left = running_.extract(number)) fail(std::move(left.mapped()), runtime_gone());
  }
  std::unique_lock lock{mutex_};
  auto rest = std::exchange(waiting_, {});
  expiries_.clear();
  lock.unlock();
  for (auto& [number, one] : rest) fail(std::move(one), runtime_gone());
}

waker future_queue::waker_for(std::uint64_t number) {
  return [weak = weak_from_this(), number, wake = parking_.as_waker()] {
    if (const auto self = weak.lock()) {
      const std::scoped_lock lock{self->mutex_};
      self->woken_.push_back(number);
    }
    wake();
  };
}

void future_queue::fail(item which, failure why) {
  host_->count(why.kind);
  finish(std::move(which), {{{std::move(why)}}});
}

void future_queue::finish(item which, future_state::ending how) {
  const auto state = which->state();
  // Whoever hears of the ending may destroy what the sinks refer to.
  which.reset();
  for (auto& callback : state->settle(std::move(how))) {
    callbacks_.post(
        [state, callback = std::move(callback)] { callback(state->wait(never)->encoded); });
  }
}

}  // namespace bulkhead::detail

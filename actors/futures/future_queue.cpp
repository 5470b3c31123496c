#include "actors/futures/future_queue.hpp"

#include "libcore/os/signals.hpp"

namespace bulkhead::detail {

using namespace internal;

std::shared_ptr<future_state> future_queue::submit(const std::shared_ptr<entry>& task,
                                                   run_options&& options, std::string argument) {
  const auto stop = options.stop;
  saved_settings settings;
  try {
    settings = settings_.save(std::move(options));
  } catch (const std::system_error& error) {
    core_->reports().count(failure_kind::start_failed);
    return failed_future({failure_kind::start_failed, explain(error)});
  }
  const auto number = ++submitted_;
  auto state = std::make_shared<submitted_future>(weak_from_this(), number);
  auto added =
      std::make_unique<submission>(state, task, std::move(settings), stop, std::move(argument));

  bool is_news = false;
  try {
    shared_.with([&](shared_state& shared) {
      if (is_closed_) return;
      start_threads();
      is_news = shared.waiting.add(std::move(added));
    });
  } catch (const std::system_error& error) {
    return failed_future(
        {failure_kind::start_failed, "no thread could be started for futures: " + explain(error)});
  }
  if (added) return failed_future(runtime_gone());
  if (state->stop_token().stop_requested()) withdraw(number);
  if (is_news) parking_.as_waker()();
  return state;
}

future_queue::item future_queue::take_waiting(std::uint64_t number) {
  return shared_.with([&](shared_state& shared) { return shared.waiting.take(number); });
}

void future_queue::withdraw(std::uint64_t number) {
  auto unwanted = take_waiting(number);
  if (!unwanted) return;
  fail(std::move(unwanted), cancelled());
  parking_.as_waker()();  // The item behind it may need less.
}

std::size_t future_queue::waiting() const {
  return shared_.with([](shared_state& shared) { return shared.waiting.size(); });
}

void future_queue::post(std::function<void()> callback) {
  try {
    shared_.with([this](shared_state& /*shared*/) {
      if (!is_closed_) start_threads();
    });
  } catch (const std::system_error&) {
    return callback();
  }
  callbacks_.post(std::move(callback));
}

void future_queue::note_awaited(std::uint64_t number) {
  auto last = last_awaited_.load();
  while (last < number && !last_awaited_.compare_exchange_weak(last, number)) {
  }
  if (last < number && unread_bytes_ > most_unread_bytes) parking_.as_waker()();
}

void future_queue::close() {
  if (core_->is_inherited()) return keep_for_ever(shared_from_this());
  shared_.with([this](shared_state& /*shared*/) { is_closed_ = true; });
  parking_.as_waker()();
  if (!stepping_.joinable()) callbacks_.close();
  // A sink or a callback may be what ends the runtime. The second thread waits for the first.
  bool can_wait = !callback_scope::is_within(core_.get());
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

void future_queue::step_until_closed() {
  stepping_id_ = std::this_thread::get_id();
  const auto watching = core_->nodes().watch(parking_.as_waker());
  while (!is_closed_) {
    const auto woken = shared_.with([](auto& shared) { return std::exchange(shared.woken, {}); });
    for (const auto number : woken) step(number);
    while (admit_next()) {
    }
    parking_.park(shared_.with([](shared_state& shared) { return shared.waiting.next_expiry(); }));
  }
  fail_the_rest();
  callbacks_.close();
}

/// An item that has room starts even if its `queue_wait` is over.
bool future_queue::admit_next() {
  std::optional<reservation> reserved;
  const auto has_room = [&](const submission& one) {
    if (is_held_back(one.state()->number())) return false;
    reserved = reservations_.reserve(one.options(), one.may_nest(), one.submitted_at());
    return reserved.has_value();
  };
  item next;
  std::optional<std::uint64_t> expired;
  shared_.with([&](shared_state& shared) {
    if (is_closed_) return;
    next = shared.waiting.take_first(has_room);
    if (!next) expired = shared.waiting.first_expired();
  });
  if (next) {
    start(std::move(next), std::move(reserved.value()));
  } else if (!expired) {
    return false;
  } else if (is_held_back(*expired)) {
    note_awaited(*expired);  // Slow callbacks are no reason for a `queue_timeout`.
  } else if (auto late = take_waiting(*expired)) {
    auto why = late->verdict_on_giving_up();
    fail(std::move(late), std::move(why));
  }
  return true;
}

bool future_queue::is_held_back(std::uint64_t number) const {
  return unread_bytes_ > most_unread_bytes && number > last_awaited_;
}

void future_queue::start(item which, reservation reserved) {
  const auto number = which->state()->number();
  if (auto problem = which->prepare(core_, reserved.node, waker_for(number))) {
    reservations_.release(reserved);
    return fail(std::move(which), std::move(*problem));
  }
  running_.emplace(number, running_item{std::move(which), std::move(reserved)});
  step(number);
}

void future_queue::step(std::uint64_t number) {
  const auto found = running_.find(number);
  if (found == running_.end()) return;
  auto ended = found->second.work->step();
  if (!ended) return;
  reservations_.release(found->second.reserved);
  finish(std::move(running_.extract(found).mapped().work), std::move(*ended));
}

void future_queue::fail_the_rest() {
  // What had finished is kept. The workers of the other runs are gone with the runtime.
  while (!running_.empty()) {
    const auto number = running_.begin()->first;
    step(number);
    if (auto left = running_.extract(number)) fail(std::move(left.mapped().work), runtime_gone());
  }
  auto rest = shared_.exchange({}).waiting;
  while (auto one = rest.take_first([](const submission& /*any*/) { return true; })) {
    fail(std::move(one), runtime_gone());
  }
}

waker future_queue::waker_for(std::uint64_t number) {
  return [weak = weak_from_this(), number, wake = parking_.as_waker()] {
    if (const auto self = weak.lock()) {
      self->shared_.with([&](shared_state& shared) { shared.woken.push_back(number); });
    }
    wake();
  };
}

void future_queue::fail(item which, failure why) {
  core_->reports().count(why.kind);
  finish(std::move(which), {{{std::move(why)}}});
}

void future_queue::finish(item which, future_state::ending how) {
  const auto state = which->state();
  // Whoever hears of the ending may destroy what the sinks refer to.
  which.reset();
  const auto bytes = how.encoded.item ? how.encoded.item->size() : 0;
  for (auto& callback : state->settle(std::move(how))) {
    unread_bytes_ += bytes;
    callbacks_.post([this, bytes, state, callback = std::move(callback)] {
      callback(state->wait(never)->encoded);
      if (unread_bytes_.fetch_sub(bytes) > most_unread_bytes) parking_.as_waker()();
    });
  }
}

}  // namespace bulkhead::detail

// How the threads that use one endpoint wait, and wake each other.

#include "libcore/messaging/endpoint.hpp"
#include "libcore/messaging/sink_scope.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/wire/sleeper.hpp"

namespace bulkhead::internal {

bool endpoint::wait(waiter me, time_point until, const std::function<bool()>& is_ready) {
  using std::chrono::microseconds;
  static thread_local spinner for_messages{spinner::manner::offers_cpu, microseconds{100}};
  // Long enough for a fast disk. With a slow one the spins are in vain, and so become rare.
  static thread_local spinner for_commits{spinner::manner::offers_cpu, microseconds{400}};
  const bool is_commit = me.call != nullptr && (*me.call)->purpose == purpose::save;
  auto& spins = is_commit ? for_commits : for_messages;
  watched_words words;
  for (auto step = wait_step::again;;) {
    step = next_step(me, step, until, is_ready, words);
    if (step == wait_step::spin) {
      me.may_spin = spins.spin_until([&] { return words.any_has_changed(); }) && me.may_sleep;
    } else if (step == wait_step::poll) {
      if (!doorbells_.wait(me.wakes_at)) step = wait_step::poll_failed;
    } else {
      deliver_news();
      if (step != wait_step::again) return step == wait_step::ready;
    }
  }
}

endpoint::wait_step endpoint::next_step(waiter& me, wait_step last, time_point until,
                                        const std::function<bool()>& is_ready,
                                        watched_words& words) {
  scoped_lock lock{mutex_};
  end_step(last);
  for (bool has_asked = false;;) {
    exchange();
    // A backlog may hold bodies that this thread has lent.
    if (!router_.has_backlog() && is_ready()) return end_wait(me, wait_step::ready);
    if (until != never && clock::now() >= until) return end_wait(me, wait_step::late);
    if (router_.has_unflushed()) continue;
    if (!parts_.news.empty() && !is_delivering_) {
      hand_over_polling();
      return wait_step::again;
    }
    if (me.may_spin) {
      list_words(me, words);
      ++spinning_;
      return wait_step::spin;
    }
    if (!me.may_sleep) return end_wait(me, wait_step::late);
    if (!std::exchange(has_asked, true)) {
      ask_for_rings(me);
      continue;
    }
    me.wakes_at = std::min(until, next_due());
    me.is_woken = has_asked = false;
    if (polling_ == nullptr && !closed_) {
      polling_ = &me;
      return wait_step::poll;
    }
    std::condition_variable woken;
    me.woken = &woken;
    sleeping_.push_back(&me);
    lock.wait_until(woken, me.wakes_at, [&] { return me.is_woken; });
    std::erase(sleeping_, &me);
    me.woken = nullptr;
  }
}

void endpoint::end_step(wait_step last) {
  if (last == wait_step::spin) --spinning_;
  if (spinning_ == 0) parts_.closed_links.clear();
  if (last != wait_step::poll && last != wait_step::poll_failed) return;
  polling_ = nullptr;
  if (last == wait_step::poll_failed) has_lost_socket_ = true;
  // Only these know whether the ring was for them.
  for (auto* other : sleeping_) {
    if (other->wants_messages || other->full_link != nullptr) wake(*other);
  }
}

endpoint::wait_step endpoint::end_wait(waiter& me, wait_step how) {
  if (me.wait_id) waits_.remove(*me.wait_id);
  if (router_.has_unflushed()) exchange();
  hand_over_polling();
  return how;
}

void endpoint::list_words(const waiter& me, watched_words& words) {
  words.clear();
  words.add(changes_, changes_.load(std::memory_order_relaxed));
  router_.add_words_to(words);
  if (me.call == nullptr) {
    outbox_.add_words_to(words);
  } else if (const auto& link = (*me.call)->link) {
    link->add_reply_word_to(words);
  }
  if (me.full_link != nullptr) me.full_link->end.add_room_word_to(words);
  if (me.wants_messages) {
    words.add(header_.held_back, seen_held_back_);
    inbox_.add_words_to(words);
  }
  if (me.other != nullptr) me.other->add_words_to(words);
}

void endpoint::ask_for_rings(waiter& me) {
  constexpr unsigned most_unread_rings = 16;
  // A socket that is full of rings would wake nobody.
  const bool may_be_rung = router_.ask_for_ring() || me.other != nullptr;
  if (may_be_rung && ++rings_asked_ % most_unread_rings == 0) read_routers_doorbell();
  if (me.call != nullptr) outbox_.watch(**me.call);
  if (me.is_endless && !me.wait_id) add_to_wait_graph(me);
  if (me.full_link != nullptr) me.full_link->end.ask_for_ring_on_room();
  outbox_.ask_for_rings();
  if (me.wants_messages) inbox_.ask_for_rings();
  if (me.other != nullptr) me.other->ask_for_ring();
}

void endpoint::add_to_wait_graph(waiter& me) {
  auto held = sink_scope::held_streams(*this);
  if (me.method.empty() && held.empty()) return;  // Nobody is known to wait for this thread.
  me.wait_id = waits_.add({.call = me.call != nullptr ? *me.call : nullptr,
                           .stream = me.stream,
                           .method = me.method,
                           .held_streams = std::move(held)});
}

time_point endpoint::next_due() const { return std::min(outbox_.next_due(), waits_.next_due()); }

void endpoint::wake_waiters() {
  if (spinning_ > 0) changes_.fetch_add(1, std::memory_order_relaxed);
  const auto may_be_ready = [this](const waiter& one) REQUIRES(mutex_) {
    if (closed_ || next_due() < one.wakes_at) return true;
    if (one.is_helper) return !helpers_callbacks_.empty();
    return one.call == nullptr || (*one.call)->is_over || !(*one.call)->frames.empty();
  };
  if (polling_ != nullptr && may_be_ready(*polling_)) wake(*polling_);
  for (auto* one : sleeping_) {
    if (may_be_ready(*one)) wake(*one);
  }
}

void endpoint::wake(waiter& which) {
  if (std::exchange(which.is_woken, true)) return;
  which.woken != nullptr ? which.woken->notify_one() : doorbells_.interrupt();
}

void endpoint::hand_over_polling() {
  if (polling_ == nullptr && !sleeping_.empty()) wake(*sleeping_.front());
}

/// One thread at a time does this, which keeps the order.
void endpoint::deliver_news() {
  for (bool is_mine = false; is_mine || has_news_;) {
    std::function<void()> next;
    {
      const scoped_lock lock{mutex_};
      if (is_delivering_ && !is_mine) return;
      has_news_ = is_delivering_ = is_mine = !parts_.news.empty();
      if (!is_mine) return;
      next = std::move(parts_.news.front());
      parts_.news.pop_front();
    }
    next();
  }
}

void endpoint::settle() {
  wait({}, never, [this]() REQUIRES(mutex_) {
    if (!parts_.news.empty()) has_news_ = true;
    return true;
  });
}

void endpoint::start_helper() {
  if (plan_.is_actor || helper_.joinable() || closed_) return;
  const auto help = [self = shared_from_this()] {
    std::function<void()> callback;
    const auto has_work = [&]() REQUIRES(self->mutex_) {
      if (self->closed_ || self->helpers_callbacks_.empty()) return self->closed_.has_value();
      callback = std::move(self->helpers_callbacks_.front());
      self->helpers_callbacks_.pop_front();
      return true;
    };
    while (self->wait({.is_helper = true, .may_spin = false}, never, has_work) && callback) {
      std::exchange(callback, nullptr)();
    }
  };
  try {
    const signals_blocked not_for_this_thread;
    helper_ = std::thread{help};
  } catch (const std::system_error& error) {
    outbox_.withdraw_all({failure_kind::start_failed,
                          "no thread could be started to wait for replies: " + explain(error)});
  }
}

}  // namespace bulkhead::internal

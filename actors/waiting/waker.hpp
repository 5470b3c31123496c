#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <utility>

#include "libcore/base/mutex.hpp"
#include "libcore/decisions/verdict.hpp"

// Runs, calls and leases are written as steps that never block. Whoever takes the steps, a thread
// or an actor, supplies a waker and takes another step whenever it is called.
namespace bulkhead::internal {

/// May be called from any thread, spuriously, and after the work is over. Never under a lock.
using waker = std::function<void()>;

/// A callback that calls `work(owner, arguments...)`, unless `owner` has been destroyed by then.
auto while_alive(auto& owner, auto work) {
  return [weak = owner.weak_from_this(), &owner, work](const auto&... arguments) {
    if (const auto alive = weak.lock()) std::invoke(work, owner, arguments...);
  };
}

/// Tells whoever reads a worker's events that there may be more. That reader changes over time: an
/// actor sets a waker, and a thread that blocks sets none. Thread-safe.
class wakeup {
 public:
  virtual ~wakeup() = default;

  void set_waker(waker wake) {
    waker_.exchange(wake ? std::make_shared<const waker>(std::move(wake)) : nullptr);
  }

  void wake() {
    is_woken_ = true;
    const auto reader = waker_.copy();
    reader ? (*reader)() : wake_thread();
  }

  bool is_woken() const { return is_woken_; }
  bool take_wake() { return is_woken_.load() && is_woken_.exchange(false); }

 protected:
  /// For news that an actor gets in another way.
  void wake_without_waker() {
    is_woken_ = true;
    if (!waker_.copy()) wake_thread();
  }

 private:
  virtual void wake_thread() = 0;

  guarded<std::shared_ptr<const waker>> waker_;
  std::atomic<bool> is_woken_ = false;
};

/// The waker of a thread that blocks.
class parking {
 public:
  waker as_waker() const {
    return [state = state_] {
      {
        const scoped_lock lock{state->mutex};
        state->woken = true;
      }
      state->changed.notify_one();
    };
  }

  /// False if `until` came first.
  bool park(time_point until = never) const {
    scoped_lock lock{state_->mutex};
    lock.wait_until(state_->changed, until,
                    [this]() REQUIRES(state_->mutex) { return state_->woken; });
    return std::exchange(state_->woken, false);
  }

 private:
  struct state {
    internal::mutex mutex;
    std::condition_variable changed;
    bool woken GUARDED_BY(mutex) = false;
  };
  std::shared_ptr<state> state_ = std::make_shared<state>();
};

/// Where one answer arrives.
template <class T>
class pending_answer {
  struct state {
    guarded<std::optional<result<T>>> answer;
    waker wake;
  };

 public:
  /// Answers at most once. If it is dropped first, the answer is that the runtime is gone.
  class promise {
   public:
    explicit promise(std::weak_ptr<state> target) : target_{std::move(target)} {}
    promise(promise&&) noexcept = default;
    promise& operator=(promise&& other) noexcept {
      target_.swap(other.target_);
      return *this;
    }
    ~promise() {
      if (!target_.expired()) keep(runtime_gone());
    }

    void keep(result<T> answer) {
      const auto target = std::exchange(target_, {}).lock();
      if (!target) return;
      target->answer.exchange(std::move(answer));
      target->wake();
    }

   private:
    std::weak_ptr<state> target_;
  };

  explicit pending_answer(waker wake) { state_->wake = std::move(wake); }

  promise make_promise() const { return promise{state_}; }

  std::optional<result<T>> take() { return state_->answer.exchange(std::nullopt); }

 private:
  std::shared_ptr<state> state_ = std::make_shared<state>();
};

}  // namespace bulkhead::internal

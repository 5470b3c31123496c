#pragma once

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

/// The waker of a thread that blocks.
class parking {
 public:
  waker as_waker() const {
    return [state = state_] {
      scoped_lock lock{state->mutex};
      state->woken = true;
      lock.unlock();
      state->changed.notify_one();
    };
  }

  /// False if `until` came first.
  bool park(time_point until = never) const {
    scoped_lock lock{state_->mutex};
    lock.wait_until(state_->changed, until, [this] { return state_->woken; });
    return std::exchange(state_->woken, false);
  }

 private:
  struct state {
    internal::mutex mutex;
    std::condition_variable changed;
    bool woken = false;
  };
  std::shared_ptr<state> state_ = std::make_shared<state>();
};

/// Where one answer arrives.
template <class T>
class pending_answer {
  struct state {
    internal::mutex mutex;
    std::optional<result<T>> answer;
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
      scoped_lock lock{target->mutex};
      target->answer.emplace(std::move(answer));
      lock.unlock();
      target->wake();
    }

   private:
    std::weak_ptr<state> target_;
  };

  explicit pending_answer(waker wake) { state_->wake = std::move(wake); }

  promise make_promise() const { return promise{state_}; }

  std::optional<result<T>> take() {
    const scoped_lock lock{state_->mutex};
    return std::exchange(state_->answer, std::nullopt);
  }

 private:
  std::shared_ptr<state> state_ = std::make_shared<state>();
};

}  // namespace bulkhead::internal

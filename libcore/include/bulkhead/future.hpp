#pragma once

#include <atomic>
#include <memory>
#include <utility>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/future_base.hpp>
#include <bulkhead/detail/hand_over.hpp>
#include <bulkhead/detail/message.hpp>

namespace bulkhead {

/// The outcome of `runtime::submit` or `actor_ref::ask`, once there is one. Submitted work is ready
/// when its worker, and everything that this started, are gone. Move-only; any number of threads
/// may use one at once, and it may outlive its runtime. `wait`, `wait_for`, `ready` and `cancel`
/// are in detail/future_base.hpp.
///
/// Dropping it cancels the work without waiting for it, unless `then` has been called.
template <class R>
class [[nodiscard]] future : public detail::future_base {
 public:
  using value_type = R;

  future() = default;

  /// Waits for the outcome. It can be asked for again. If a sink threw, this throws the same.
  outcome<R> get() const { return decoded(encoded()); }

  /// Calls `callback(outcome<R>)` once, whatever happens to the work. If the future is ready, that
  /// is now. Otherwise it is on a thread that the runtime keeps for callbacks, one at a time; there
  /// it may use the runtime and wait for futures, and an exception from it ends the program.
  /// In an actor, the callback of an `ask` runs on the actor's own thread, between two messages.
  template <class Callback>
  void then(Callback callback) const {
    static_assert(detail::sink_of<Callback, outcome<R>>, "the callback must take an outcome<R>");
    hand_to([kept = std::make_shared<Callback>(std::move(callback))](
                const detail::encoded_outcome& ended) {
      auto settled = decoded(ended);
      if constexpr (detail::sink_of<Callback, outcome<R>>) detail::hand_over(*kept, settled);
    });
  }

  /// Gives what `get` does. A coroutine that has to wait goes on where callbacks run.
  auto operator co_await() const { return awaiter{*this}; }

 private:
  class awaiter {
   public:
    explicit awaiter(const future& awaited) : awaited_{awaited} {}
    awaiter(const awaiter&) = delete;
    awaiter& operator=(const awaiter&) = delete;
    /// A coroutine that is destroyed while it waits must not be resumed.
    ~awaiter() { *is_alive_ = false; }

    /// `await_suspend` finds out. `ready` would count as waiting, and lift the backpressure.
    bool await_ready() const { return false; }
    bool await_suspend(auto coroutine) const {
      if constexpr (requires { coroutine.promise().call->resumer_of(coroutine, nullptr); }) {
        return awaited_.resume_when_ready(*coroutine.promise().call, coroutine);
      }
      return awaited_.call_when_ready([coroutine, is_alive = is_alive_](const auto&) mutable {
        if (*is_alive) coroutine.resume();
      });
    }
    outcome<R> await_resume() const { return awaited_.get(); }

   private:
    const future& awaited_;
    std::shared_ptr<std::atomic<bool>> is_alive_ = std::make_shared<std::atomic<bool>>(true);
  };

  friend struct detail::access;
  explicit future(std::shared_ptr<detail::future_state> state) : future_base{std::move(state)} {}

  static outcome<R> decoded(detail::encoded_outcome ended) {
    return {detail::decode_reply<R>(ended.item, ended.limits), ended.item.usage};
  }
};

}  // namespace bulkhead

#pragma once

#include <coroutine>
#include <exception>
#include <optional>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/port.hpp>
#include <bulkhead/detail/signature.hpp>

namespace bulkhead {

namespace detail {

/// The part of a coroutine's promise that ties the coroutine to the call that it serves.
struct serving_promise {
  deferred_call* call = nullptr;
};

template <class R, class Settled = result<typename unwrapped<R>::type>>
struct returning_promise : serving_promise {
  void return_value(Settled value) { settled.emplace(std::move(value)); }
  /// For `co_return {...}`.
  template <class Value = R>
    requires std::same_as<std::remove_cvref_t<Value>, R> && (!any_result<R>)
  void return_value(Value&& value) {
    settled.emplace(std::forward<Value>(value));
  }

  std::optional<Settled> settled;
};

template <>
struct returning_promise<void> : serving_promise {
  void return_void() { settled.emplace(); }

  std::optional<result<void>> settled;
};

}  // namespace detail

/// The return type of a method that is a coroutine. While it waits in `co_await`, the actor serves
/// other messages. It always runs on the actor's own thread, so the actor's state needs no lock.
///
/// It can await a `future`, or another `async`, which gives a `result`. It may `co_return` a value
/// or a failure; `async<result<void>>` is for a method that has no value but can fail.
template <class R>
class [[nodiscard]] async {
 public:
  struct promise_type;

  async(async&& other) noexcept : coroutine_{std::exchange(other.coroutine_, nullptr)} {}
  async& operator=(async&& other) noexcept {
    std::swap(coroutine_, other.coroutine_);
    return *this;
  }
  ~async() {
    if (coroutine_) coroutine_.destroy();
  }

  /// The coroutine begins only when it is awaited.
  bool await_ready() const noexcept { return false; }

  template <std::derived_from<detail::serving_promise> Promise>
  bool await_suspend(std::coroutine_handle<Promise> awaiting) const {
    auto& promise = coroutine_.promise();
    promise.call = awaiting.promise().call;
    coroutine_.resume();
    // If it has not had to wait, `awaiting` goes on from here, so a long loop keeps a flat stack.
    promise.awaiting = awaiting;
    return !coroutine_.done();
  }

  auto await_resume() const {
    auto& promise = coroutine_.promise();
    if (promise.thrown) std::rethrow_exception(promise.thrown);
    return std::move(promise.settled).value();
  }

  struct promise_type : detail::returning_promise<R> {
    struct go_back : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<promise_type> ended) noexcept {
        return ended.promise().awaiting;
      }
    };

    async get_return_object() {
      return async{std::coroutine_handle<promise_type>::from_promise(*this)};
    }
    std::suspend_always initial_suspend() noexcept { return {}; }
    go_back final_suspend() noexcept { return {}; }
    void unhandled_exception() noexcept { thrown = std::current_exception(); }

    std::coroutine_handle<> awaiting = std::noop_coroutine();
    std::exception_ptr thrown;
  };

 private:
  explicit async(std::coroutine_handle<promise_type> coroutine) : coroutine_{coroutine} {}

  std::coroutine_handle<promise_type> coroutine_;
};

}  // namespace bulkhead

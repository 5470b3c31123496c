#pragma once

#include <chrono>
#include <coroutine>
#include <functional>
#include <memory>
#include <string>

#include <bulkhead/detail/bytes.hpp>
#include <bulkhead/outcome.hpp>
#include <bulkhead/units.hpp>

namespace bulkhead::detail {

class deferred_call;
class future_state;

std::shared_ptr<future_state> failed_future(failure why);

/// How submitted work ended, before its value is decoded.
struct encoded_outcome {
  outcome<std::string> item;
  message_limits limits{};
};

/// The part of a future that does not depend on its type.
class future_base {
 public:
  using callback = std::function<void(const encoded_outcome&)>;

  future_base() = default;
  explicit future_base(std::shared_ptr<future_state> state) : state_{std::move(state)} {}
  future_base(future_base&& other) noexcept = default;
  future_base& operator=(future_base&& other) noexcept;
  ~future_base();

  /// False if it was made empty or moved from. It is then ready, with `invalid_request`.
  bool valid() const noexcept { return state_ != nullptr; }

  bool ready() const { return wait_until({}); }
  void wait() const { wait_until(no_deadline); }
  /// True once it is ready. The work goes on either way.
  bool wait_until(std::chrono::steady_clock::time_point moment) const;
  template <class Rep, class Period>
  bool wait_for(std::chrono::duration<Rep, Period> patience) const {
    return wait_until(after(patience));
  }

  /// Takes the work out of the queue, or stops its worker as a stop token would, without waiting.
  /// An `ask` is withdrawn. The outcome is `cancelled` unless the future was ready.
  void cancel() const;

 protected:
  /// Waits, and then throws what a sink has thrown, if one has.
  encoded_outcome encoded() const;
  /// False, without calling it, if the future is ready.
  bool call_when_ready(callback function) const;
  /// The same for the coroutine of an `async` method, which goes on in its actor.
  bool resume_when_ready(deferred_call& call, std::coroutine_handle<> suspended) const;
  /// Calls it now or later, and keeps the work from being cancelled when the future is dropped.
  void hand_to(const callback& function) const;

 private:
  std::shared_ptr<future_state> state_;
};

}  // namespace bulkhead::detail

#pragma once

#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/message.hpp>
#include <bulkhead/detail/port.hpp>

namespace bulkhead {

/// The answer that a method owes its caller. A `void` method that takes one may keep it, and answer
/// in a later message. The actor serves other messages meanwhile. Move-only.
///
/// Only the first answer counts. A reply that is destroyed without one fails its call.
template <class R>
class reply {
 public:
  /// Owes nobody an answer.
  reply() = default;
  reply(reply&& other) noexcept = default;
  reply& operator=(reply&& other) noexcept {
    reply replaced{std::move(other)};
    call_.swap(replaced.call_);
    return *this;
  }
  ~reply() {
    if (call_) call_->drop();
  }

  /// Whether it still owes an answer.
  explicit operator bool() const noexcept { return call_ != nullptr; }

  /// Whether the caller has given up or ended, so that nobody would read the answer.
  bool stop_requested() const { return !call_ || call_->stop_requested(); }

  template <class Value = R>
    requires(!std::is_void_v<R>)
  void answer(const std::type_identity_t<Value>& value) {
    if (!call_) return;
    std::string scratch;
    call_->reply(detail::encode_view<R>(value, scratch, call_->limits()));
    call_.reset();
  }

  void answer()
    requires std::is_void_v<R>
  {
    if (call_) std::exchange(call_, nullptr)->reply({});
  }

  /// As if a method had returned `error`.
  void fail(failure error) {
    if (call_) std::exchange(call_, nullptr)->fail(std::move(error));
  }

 private:
  friend struct detail::access;
  explicit reply(std::shared_ptr<detail::deferred_call> call) : call_{std::move(call)} {}

  std::shared_ptr<detail::deferred_call> call_;
};

}  // namespace bulkhead

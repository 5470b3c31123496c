#include "libcore/worker/pending_reply.hpp"

#include "libcore/messaging/reply_future.hpp"

namespace bulkhead::internal {

/// In a later turn, because an exception or the actor's end may be what destroys the reply. The
/// caller then gets that verdict instead.
void pending_reply::drop() {
  through_->post([self = shared_from_this()] {
    self->fail(task_error("the method '" + std::string{self->method_name_} +
                          "' dropped its reply; call answer or fail on it"));
  });
}

std::function<void()> pending_reply::resumer_of(
    std::coroutine_handle<> suspended, const std::shared_ptr<detail::future_state>& awaited) {
  const auto* asked = dynamic_cast<const reply_future*>(awaited.get());
  std::uint64_t wait = 0;
  if (auto call = asked != nullptr ? asked->call_through(*through_) : nullptr;
      call && key().second != no_call) {
    wait = through_->with_waits([&](wait_graph& waits) {
      return waits.add({.call = std::move(call), .method = method_name_, .coroutine = key()});
    });
  }
  return [self = shared_from_this(), suspended, wait] {
    self->through_->post([self, suspended, wait] {
      self->through_->with_waits([&](wait_graph& waits) { waits.remove(wait); });
      self->loop_.resume(*self, suspended);
    });
  };
}

bool deferred_request::stop_requested() const {
  return is_answered_ || through_->why_closed() || port_.stop_requested();
}

void deferred_request::reply(std::string_view value) { answer(std::string{value}); }

void deferred_request::fail(failure error) { answer(std::move(error)); }

void deferred_request::fail_at_end() {
  if (is_answered_.exchange(true)) return;
  port_.fail(task_error("the actor ended before '" + std::string{method_name_} + "' answered"));
}

void deferred_request::answer(result<std::string> settled) {
  through_->post([this, kept = shared_from_this(), settled = std::move(settled)] {
    if (is_answered_.exchange(true)) return;
    settled ? port_.reply(*settled) : port_.fail(settled.error());
  });
}

}  // namespace bulkhead::internal

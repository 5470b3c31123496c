#pragma once

#include "libcore/messaging/dispatch.hpp"
#include "libcore/messaging/future_state.hpp"

namespace bulkhead::internal {

/// The future of `actor_ref::ask` or `actor_ref::ended`. Thread-safe.
class reply_future final : public detail::future_state,
                           public std::enable_shared_from_this<reply_future> {
 public:
  /// Begins the call.
  static std::shared_ptr<reply_future> of(const sender& from, call_ptr call, message_header& header,
                                          std::string_view body, const call_options& options);

  reply_future(std::shared_ptr<endpoint> through, call_ptr call)
      : through_{std::move(through)}, call_{std::move(call)} {}

  const ending* wait(time_point until) override;
  bool call_when_ready(detail::future_base::callback function) override;
  void cancel() override;

  /// Null unless the call was made through `which`.
  call_ptr call_through(const endpoint& which) const {
    return &which == through_.get() ? call_ : nullptr;
  }

 private:
  /// For a call that wants events.
  struct event_sinks {
    call_options options;
    time_point due;
    detail::row_sink no_rows{};
    frame_sinks sinks{options, no_rows};
    std::exception_ptr thrown{};
  };

  void on_news();
  /// Returns whether the call is over.
  bool pass_on_events();
  void conclude();

  const std::shared_ptr<endpoint> through_;
  const call_ptr call_;
  std::unique_ptr<event_sinks> events_;
  std::unique_ptr<stop_watch> stop_;
  std::atomic<bool> is_concluding_ = false;
};

}  // namespace bulkhead::internal

#include "actors/futures/submission.hpp"

#include "actors/run/client.hpp"

namespace bulkhead::internal {

class submission::run final : detail::item_source {
 public:
  run(const std::shared_ptr<engine>& host, run_request request, const run_options& sinks,
      std::string argument, waker wake)
      : limits_{host->limits()},
        argument_{std::move(argument)},
        client_{host,
                std::move(request),
                *this,
                sink_,
                [&sinks](const side_event& event) { return dispatch(event, sinks); },
                std::move(wake)} {}

  std::optional<future_state::ending> step() {
    try {
      if (!client_.step()) return std::nullopt;
    } catch (const std::exception& error) {
      return abandon(std::string{"its sink threw: "} + error.what());
    } catch (...) {
      return abandon("its sink threw");
    }
    auto ended = client_.take_result();
    return future_state::ending{{{sink_.finish(std::move(ended)), sink_.cost()}, limits_}, thrown_};
  }

 private:
  std::optional<future_state::ending> abandon(std::string why) {
    thrown_ = std::current_exception();
    client_.abandon(cancelled(std::move(why)));
    return step();
  }

  std::optional<result<detail::payload>> next(const detail::message_limits& /*limits*/) override {
    if (!argument_) return std::nullopt;
    return detail::payload{*std::exchange(argument_, std::nullopt)};
  }
  bool exhausted() override { return !argument_; }
  std::optional<std::size_t> size() override { return 1; }

  detail::message_limits limits_;
  std::optional<std::string> argument_;
  detail::one_sink<std::string> sink_;
  std::exception_ptr thrown_;
  run_client client_;
};

submission::submission(std::shared_ptr<future_state> state, std::shared_ptr<detail::entry> task,
                       run_options&& options, std::string argument)
    : state_{std::move(state)},
      task_{std::move(task)},
      options_{std::move(options)},
      argument_{std::move(argument)},
      patience_ends_{options_.queue_wait > duration{} ? later(clock::now(), options_.queue_wait)
                                                      : never} {
  const auto callers = std::exchange(options_.stop, state_->stop_token());
  if (!callers.stop_possible()) return;
  // Cancelling may destroy this callback, so it works on a copy of what it holds.
  on_stop_ = std::make_unique<std::stop_callback<std::function<void()>>>(callers, [state = state_] {
    std::shared_ptr { state } -> cancel();
  });
}

submission::~submission() = default;

failure submission::waited_in_vain() const {
  return options_.deadline <= patience_ends_ ? deadline_passed() : queue_timeout();
}

failure submission::queue_timeout() const {
  return {failure_kind::queue_timeout, "its turn did not come within " +
                                           format_duration(options_.queue_wait) +
                                           "; raise queue_wait or the number of slots"};
}

void submission::prepare(const std::shared_ptr<engine>& host, waker wake) {
  auto request = run_request::of(task_, options_);
  request.options.queue_wait = patience_ends_ == never
                                   ? duration::max()
                                   : std::max(patience_ends_ - clock::now(), duration{1});
  run_ = std::make_unique<run>(host, std::move(request), options_, std::move(argument_),
                               std::move(wake));
}

std::optional<future_state::ending> submission::step() {
  auto ended = run_->step();
  // The run knows only the part of the wait that was left to it.
  if (ended && ended->encoded.item == failure_kind::queue_timeout) {
    ended->encoded.item.error() = queue_timeout();
  }
  return ended;
}

}  // namespace bulkhead::internal

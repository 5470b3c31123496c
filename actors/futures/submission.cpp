#include "actors/futures/submission.hpp"

#include "actors/run/client.hpp"

namespace bulkhead::internal {
namespace {

/// An empty path stays a mistake, and must not come to mean the whole directory.
std::filesystem::path as_seen_from(const std::string& directory,
                                   const std::filesystem::path& path) {
  return path.empty() ? path : directory / path;
}

}  // namespace

class submission::run final : detail::item_source {
 public:
  run(const std::shared_ptr<runtime_core>& core, run_request request, const run_options& sinks,
      std::string argument, waker wake)
      : limits_{core->limits()},
        argument_{std::move(argument)},
        client_{core,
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

submission::submission(std::shared_ptr<submitted_future> state, std::shared_ptr<detail::entry> task,
                       saved_settings settings, const std::stop_token& stop, std::string argument)
    : state_{std::move(state)},
      task_{std::move(task)},
      settings_{std::move(settings)},
      argument_{std::move(argument)} {
  if (stop.stop_possible()) {
    on_stop_ = std::make_unique<std::stop_callback<canceller>>(stop, canceller{state_});
  }
}

submission::~submission() = default;

time_point submission::queue_wait_ends() const {
  return options().queue_wait > duration{} ? later(submitted_at_, options().queue_wait) : never;
}

failure submission::verdict_on_giving_up() const {
  return settings_.deadline <= queue_wait_ends() ? deadline_passed() : queue_timeout();
}

failure submission::queue_timeout() const {
  return {failure_kind::queue_timeout, "its turn did not come within " +
                                           format_duration(options().queue_wait) +
                                           "; raise queue_wait or the number of slots"};
}

std::optional<failure> submission::prepare(const std::shared_ptr<runtime_core>& core,
                                           const std::string& node, waker wake) {
  auto request = run_request::of(task_, options());
  request.options.deadline = settings_.deadline;
  request.options.stop = state_->stop_token();
  if (options().isolation != isolation::in_process) {
    try {
      request.environment = process_environment::recall(*settings_.environment);
    } catch (const std::exception& error) {
      return failure{failure_kind::start_failed, explain(error)};
    }
    if (auto& rules = request.options.confine) {
      for (auto& path : rules->allow_read)
        path = as_seen_from(settings_.environment->directory, path);
      for (auto& path : rules->allow_write)
        path = as_seen_from(settings_.environment->directory, path);
    }
    if (core->nodes().has_nodes()) request.favoured_node = node;
  }
  request.options.queue_wait = queue_wait_ends() == never
                                   ? duration::max()
                                   : std::max(queue_wait_ends() - clock::now(), duration{1});
  run_ = std::make_unique<run>(core, std::move(request), options(), std::move(argument_),
                               std::move(wake));
  return std::nullopt;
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

#include "actors/agent/job_folder.hpp"
#include "actors/agent/services.hpp"
#include "actors/agent/workplace.hpp"
#include "actors/run/client.hpp"
#include "actors/worker/session.hpp"

namespace bulkhead::internal {
namespace {

/// Whoever ends an allocation or shuts down a machine sends SIGTERM to all its processes, in any
/// order. A job that dies of that before the agent hears of it has been lost, and has not failed.
constexpr duration time_for_a_signal_to_spread = std::chrono::milliseconds{250};

bool was_terminated(const outcome<std::string>& item) {
  return !item && item.error().kind == failure_kind::runtime_error &&
         (item.error().signal == SIGTERM || item.error().exit_code == 128 + SIGTERM);
}

/// An ordinary run, whose source and sinks are a stream. An item's index is its call id.
class run_service final : public actor_state, detail::item_source, detail::item_sink {
 public:
  run_service(std::shared_ptr<agent_context> agent, std::shared_ptr<multiplexer::lane> lane)
      : agent_{std::move(agent)}, lane_{std::move(lane)} {}

  /// Called before the link is read any further, so that no note is missed.
  static stream_hooks hooks_for(const actor_of<run_service>& self) {
    return {[self, is_woken = std::make_shared<std::atomic<bool>>()] {
              if (!is_woken->exchange(true)) self.tell(&run_service::on_wake, is_woken);
            },
            [self](std::string_view body) {
              self.tell(&run_service::on_stop, std::get<stop_note>(parse_host_note(body)));
            }};
  }

  void on_begin(stream_hooks hooks) {
    wake_ = hooks.wake;
    stream_.emplace(agent_->wire, std::move(lane_), own_limits.bytes, std::move(hooks));
    step();
  }

  void on_exit(const caf::error& /*reason*/) override {}

 private:
  /// An outcome that waits for its files to be sent, or if it is a failure for its time.
  struct delivery {
    std::size_t index;
    outcome<std::string> settlement;
    time_point due{};
    std::optional<file_sender> files{};
  };

  /// What is kept of a command that has files.
  struct job_files {
    std::unique_ptr<job_folder> folder;
    std::vector<std::filesystem::path> results;
  };

  void on_wake(std::shared_ptr<std::atomic<bool>> is_woken) {
    *is_woken = false;
    step();
  }

  void on_stop(stop_note order) {
    if (order.signal != SIGKILL) agent_->core->stop_signal = order.signal;
    if (client_) client_->cancel(order.reason, order.signal != SIGKILL);
    stop_reason_ = std::move(order.reason);
    step();
  }

  void step() {
    if (!stream_) return;
    if (stream_->is_cut()) {
      if (client_) client_->cancel(cancelled("its host gave it up"), false);
      return quit();
    }
    if (has_ended_) return;
    try {
      while (auto* received = ending_ || stop_reason_ ? nullptr : stream_->receive())
        accept(*received);
    } catch (const std::exception& error) {
      ending_ = failure{failure_kind::start_failed, explain(error)};
    }
    if (!client_ && stop_reason_) ending_ = *stop_reason_;
    const bool has_many_waiting = deliveries_.size() >= most_waiting;
    const bool has_room = !stream_->is_full() && !has_many_waiting;
    if (client_ && !ending_ && has_room && client_->step()) ending_ = client_->take_result();
    has_passed_output_ = false;
    deliver();
    if (place_) place_->forward_output(*stream_, ending_.has_value());
    if (ending_ && deliveries_.empty()) {
      has_ended_ = true;
      stream_->send_encoded(frame_kind::ended, no_call,
                            *ending_ ? std::nullopt : std::optional{ending_->error()});
    }
    agent_->update_tally();
    stream_->flush();
    if (stream_->is_relieved() || (has_many_waiting && deliveries_.size() < most_waiting)) wake_();
  }

  void accept(frame& received) {
    switch (received.kind) {
      case frame_kind::node_settings:
        settings_ = detail::decode<node_settings>(received.body, own_limits);
        return;
      case frame_kind::open:
        return open(detail::decode<opening>(received.body, own_limits));
      case frame_kind::request:
        items_.push_back(kind_->has_files ? prepare_command(received.call, received.body)
                                          : detail::payload{std::move(received.body)});
        return;
      case frame_kind::cap:
        least_caps_[received.call] = from_plain_body<std::size_t>(received.body);
        return;
      case frame_kind::file:
        if (!arriving_) arriving_ = std::make_unique<job_folder>(agent_->scratch);
        return arriving_->begin(detail::decode<file_header>(received.body, own_limits));
      case frame_kind::piece:
        return arriving_->write(received.body);
      case frame_kind::files_dropped:
        return arriving_.reset();
      default:
        has_all_ = true;
    }
  }

  void open(opening opened) {
    place_.emplace(*agent_, settings_.directory, wake_);
    if (settings_.needs_directory && place_->lacks_directory()) {
      ending_ = *place_->lacks_directory();
      return;
    }
    agent_->core->stop_signal = settings_.stop_signal;
    auto& options = opened.options;
    options.deadline = from_remaining(options.deadline);
    if (const auto budget = agent_->core->options().memory_budget; budget && options.memory_up_to) {
      options.memory = std::min(options.memory, budget);
    }
    kind_ = &worker_kind::of(opened.target.kind, options.isolation);
    is_confined_ = options.confine.has_value();
    may_pass_output_ = !kind_->captures_output(options, streams::capture);
    const auto on_returned = [this](std::size_t index) {
      job_files_.erase(index);
      stream_->send(frame_kind::returned, index);
    };
    const auto least_cap_of = [this](std::size_t index) {
      const auto known = least_caps_.extract(index);
      return known ? known.mapped() : 0;
    };
    const auto on_grown = [this](const grown_item& grown) {
      stream_->send(frame_kind::cap, grown.index, plain_body(grown.cap));
    };
    const auto on_event = [this](const side_event& event) {
      stream_->send_encoded(frame_kind::event, no_call, event);
      return std::nullopt;
    };
    client_ = std::make_unique<run_client>(
        agent_->core,
        run_request{.wanted = std::move(opened.target),
                    .options = std::move(options),
                    .relayed = {{place_->environment(), settings_.hands_back_after, on_returned,
                                 least_cap_of, on_grown}}},
        static_cast<detail::item_source&>(*this), static_cast<detail::item_sink&>(*this), on_event,
        wake_);
  }

  result<detail::payload> prepare_command(call_id call, std::string& encoded) {
    may_pass_output_ = may_pass_output_ || kind_->streams_for(encoded) == streams::inherit;
    const bool fetches = !files_of(encoded).fetch.empty();
    if (!arriving_ && !fetches && !place_->lacks_directory())
      return detail::payload{std::move(encoded)};
    auto job = detail::decode<command>(encoded, own_limits);
    job_files kept{std::move(arriving_), job.fetch};
    if (auto problem = kept.folder ? kept.folder->finish(job) : std::nullopt)
      return std::move(*problem);
    if (kept.folder && is_confined_) job.allow_write.push_back(kept.folder->path());
    if (!job.directory.is_absolute() && place_->lacks_directory())
      return *place_->lacks_directory();
    for (auto& path : kept.results) path = place_->directory() / job.directory / path;
    job_files_.emplace(call, std::move(kept));
    return detail::payload{detail::encode(job, own_limits)};
  }

  std::optional<result<detail::payload>> next(const detail::message_limits& /*limits*/) override {
    if (items_.empty()) return std::nullopt;
    auto first = std::move(items_.front());
    items_.pop_front();
    return first;
  }

  bool exhausted() override { return has_all_ && items_.empty(); }

  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const detail::message_limits& /*limits*/) override {
    if (may_pass_output_ && !std::exchange(has_passed_output_, true))
      place_->forward_output(*stream_, true);
    const auto found = job_files_.find(index);
    if (item && found != job_files_.end() && !found->second.results.empty()) {
      deliveries_.push_back({index, std::move(item)});
    } else if (was_terminated(item)) {
      deliveries_.push_back({index, std::move(item), clock::now() + time_for_a_signal_to_spread});
    } else {
      send_outcome(index, item);
    }
    return std::nullopt;
  }

  void deliver() {
    for (; !deliveries_.empty(); deliveries_.pop_front()) {
      auto& [index, settlement, due, files] = deliveries_.front();
      if (clock::now() < due) {
        next_delivery_ = agent_->core->events().at(due, wake_);
        return;
      }
      try {
        if (settlement && !files) {
          files.emplace();
          const auto& results = job_files_.at(index).results;
          for (std::size_t at = 0; at < results.size(); ++at) files->add_result(results[at], at);
        }
        if (files && !files->send_some(*stream_, index)) return;
      } catch (const std::exception& error) {
        settlement = {
            failure{.message = "it succeeded, but a file could not be fetched: " + explain(error),
                    .output = detail::decode<output>(*settlement, own_limits)},
            settlement.usage};
      }
      send_outcome(index, settlement);
    }
  }

  void send_outcome(std::size_t index, const outcome<std::string>& item) {
    if (!job_files_.empty()) job_files_.erase(index);
    stream_->send(frame_kind::cost, index, plain_body(call_cost::of(item.usage)));
    stream_->send_answer(index, item);
  }

  static constexpr std::size_t most_waiting = 1024;

  const std::shared_ptr<agent_context> agent_;
  std::shared_ptr<multiplexer::lane> lane_;
  waker wake_;
  std::optional<node_stream> stream_;
  node_settings settings_;
  std::optional<workplace> place_;
  const worker_kind* kind_ = &worker_kind::of({}, {});
  bool is_confined_ = false;
  bool may_pass_output_ = false;
  /// In this step.
  bool has_passed_output_ = false;

  std::deque<result<detail::payload>> items_;
  /// Of the items that the run has yet to read.
  std::map<std::size_t, std::size_t> least_caps_;
  bool has_all_ = false;
  std::unique_ptr<job_folder> arriving_;
  std::map<std::size_t, job_files> job_files_;
  std::deque<delivery> deliveries_;
  reactor::timer next_delivery_;

  std::unique_ptr<run_client> client_;
  std::optional<failure> stop_reason_;
  std::optional<result<void>> ending_;
  bool has_ended_ = false;
};

}  // namespace

void serve_run(const std::shared_ptr<agent_context>& agent,
               std::shared_ptr<multiplexer::lane> lane) {
  const auto service = agent->core->actors().spawn<run_service>(agent, lane);
  auto hooks = run_service::hooks_for(service);
  agent->wire->attach(*lane, hooks);
  service.tell(&run_service::on_begin, std::move(hooks));
}

}  // namespace bulkhead::internal

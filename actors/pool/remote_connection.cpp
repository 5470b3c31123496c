// The connection to a pool's worker on a node.

#include "actors/pool/remote_worker.hpp"

namespace bulkhead::internal {
namespace {

class remote_connection final : public worker_connection {
 public:
  remote_connection(std::shared_ptr<remote_worker> worker, std::shared_ptr<node_stream> stream,
                    const connection_plan& plan, const detail::message_limits& limits)
      : worker_{std::move(worker)},
        stream_{std::move(stream)},
        limits_{largest_message_for(plan.spec->options(), limits), own_limits.depth} {
    const auto& spec = *plan.spec;
    auto options = spec.options();
    options.queue_wait = plan.queue_wait;
    send_opening(*stream_, spec.opened.target, std::move(options),
                 {.directory = path_of_directory(spec.environment->directory.get()),
                  .start_timeout = plan.start_timeout,
                  .sampled_up_to = plan.sampled_up_to},
                 spec.opened.actor);
    request(plan.argument);
    stream_->flush();
  }

  /// What the worker printed after its last call has had nobody to read it.
  ~remote_connection() override {
    if (!worker_->is_retired()) worker_->stop(cancelled("its owner ended"), false);
    is_closing_ = true;
    while (read().index() != 0) {
    }
  }

  void set_header(const call_header& header) override {
    if (!calls_.is_new(header)) return;
    auto sent = header;
    sent.deadline = as_remaining(header.deadline);
    stream_->send_encoded(frame_kind::header, no_call, sent);
    calls_.set_header(header);
  }

  void request(std::string_view argument) override {
    stream_->send(frame_kind::request, calls_.open(), argument);
  }

  void abandon() override {
    worker_->set_waker(nullptr);
    worker_->tell(lease_order::abandon);
  }

  session_event next() override {
    if (is_over_) return {};
    worker_->take_wake();
    stream_->flush();
    // Looked at first: whatever arrived before the loss is then sure to be read below.
    const bool was_cut = stream_->is_cut();
    if (auto event = read(); event.index() != 0) return event;
    const auto* ending = worker_->ending();
    if (!verdict_ && ending != nullptr && (was_cut || ending->permanent_failure)) {
      verdict_ = ending->verdict.value_or(cancelled("it was shut down"));
    }
    if (ending == nullptr && worker_->is_overdue()) verdict_ = worker_->stop_reason();
    is_over_ = verdict_ && (ending != nullptr || worker_->is_overdue());
    if (is_over_) return end_event{{*verdict_}, calls_.requested() - calls_.answered()};
    return {};
  }

  bool arm_wakeup() override { return is_over_ || !has_news(); }

  void wait() override {
    if (!has_news()) worker_->await_wake();
  }

  worker_control& control() const override { return *worker_; }
  std::function<time_point()> end_forecast() const override {
    return [worker = worker_] {
      const auto* ending = worker->ending();
      if (ending == nullptr) return never;
      const bool is_lost = ending->verdict && ending->verdict->kind == failure_kind::node_lost;
      return is_lost ? worker->agent().quiet_at() : time_point{};
    };
  }
  void keep_slot() override { worker_->keep_slot(); }
  void offer_slot(const waker& give_way) override { worker_->offer_slot(give_way); }
  bool reclaim_slot() override { return worker_->reclaim_slot(); }

 private:
  /// Requests are queued until the next call of `next`.
  bool has_news() const {
    return worker_->is_woken() || stream_->queued_bytes() > 0 ||
           (may_read() && stream_->has_input()) ||
           (worker_->ending() != nullptr && (verdict_ || stream_->is_cut()));
  }

  /// While its output waits to be written nothing more is read, which holds the worker back as a
  /// full pipe would. A worker's end does not wait for that.
  bool may_read() const { return !verdict_ && (printing_.expired() || is_ending()); }

  bool is_ending() const {
    return is_closing_ || worker_->is_stopped() || worker_->ending() != nullptr ||
           stream_->is_cut();
  }

  session_event accept_event(side_event event) {
    auto* written = std::get_if<passed_output>(&event);
    if (written == nullptr) return event;
    auto& stream = worker_->core().printer_for(written->is_stderr);
    if (is_ending()) {
      stream.print_last(std::move(written->bytes));
    } else {
      printing_ = stream.print(std::move(written->bytes), worker_->as_waker());
    }
    return {};
  }

  session_event read() {
    try {
      while (auto* received = may_read() ? stream_->receive() : nullptr) {
        if (auto event = accept(*received); event.index() != 0) return event;
      }
    } catch (const std::exception& violation) {
      worker_->agent().distrust(violation);
      verdict_ = worker_->agent().verdict();
    }
    return {};
  }

  session_event accept(frame& received) {
    switch (received.kind) {
      case frame_kind::row:
        calls_.check_turn(received);
        if (++rows_ % rows_per_order == 0) worker_->tell(lease_order::more_rows);
        return row_event{&received.body};
      case frame_kind::reply:
      case frame_kind::error:
        calls_.check_turn(received);
        reply_ = take_answer(received, limits_);
        calls_.close_oldest();
        worker_->agent().has_served.store(true, std::memory_order_relaxed);
        return reply_event{&reply_};
      case frame_kind::event:
        return accept_event(detail::decode<side_event>(received.body, limits_));
      case frame_kind::gauges:
        worker_->set_gauges(detail::decode<worker_gauges>(received.body, limits_));
        return {};
      case frame_kind::ended:
        verdict_ = detail::decode<std::optional<failure>>(received.body, limits_).value();
        check_verdict(*verdict_);
        return {};
      default:
        throw protocol_error{"a frame is out of place"};
    }
  }

  const std::shared_ptr<remote_worker> worker_;
  const std::shared_ptr<node_stream> stream_;
  const detail::message_limits limits_;
  std::uint64_t rows_ = 0;
  /// The outcome of the oldest open call. Nothing is read after it.
  std::optional<failure> verdict_;
  printer::receipt printing_;
  bool is_closing_ = false;
};

}  // namespace

std::unique_ptr<worker_connection> start_remote_connection(
    const std::shared_ptr<runtime_core>& core, const std::shared_ptr<node_link>& agent,
    const connection_plan& plan, slot held) {
  auto worker = std::make_shared<remote_worker>(core, agent);
  auto stream = worker->begin(plan, std::move(held));
  if (!stream) return nullptr;
  return std::make_unique<remote_connection>(std::move(worker), std::move(stream), plan,
                                             core->limits());
}

}  // namespace bulkhead::internal

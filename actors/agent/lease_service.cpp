#include "actors/agent/services.hpp"
#include "actors/agent/workplace.hpp"
#include "actors/pool/connection_plan.hpp"
#include "actors/run/nested_run.hpp"
#include "actors/run/slot_claim.hpp"

namespace bulkhead::internal {
namespace {

/// Relays between a stream and one worker. It is no actor: whichever thread has news takes
/// the steps, unless another is doing so, which spares each call two changes of thread.
class lease_service : public std::enable_shared_from_this<lease_service> {
 public:
  explicit lease_service(std::shared_ptr<agent_context> agent) : agent_{std::move(agent)} {}

  void begin(std::shared_ptr<multiplexer::lane> lane) {
    wake_ = [weak = weak_from_this()] {
      if (const auto self = weak.lock()) self->schedule();
    };
    // The hooks own it, until the stream goes.
    const auto self = shared_from_this();
    stream_.emplace(agent_->wire, std::move(lane), own_limits.bytes,
                    stream_hooks{[self] { self->schedule(); },
                                 [self](std::string_view body) { self->take_note(body); }});
  }

 private:
  /// Tells the service when the worker's actor ends.
  class end_watch final : public actor_state {
   public:
    end_watch(any_actor watched, waker wake)
        : watched_{std::move(watched)}, wake_{std::move(wake)} {}

    void on_start() override { monitor(watched_); }
    void on_exit(const caf::error& /*reason*/) override {}
    void on_down(actor_number /*who*/, const caf::error& /*reason*/) override {
      wake_();
      quit();
    }

   private:
    any_actor watched_;
    waker wake_;
  };

  void take_note(std::string_view body) {
    notes_.with([&](auto& notes) { notes.push_back(parse_host_note(body)); });
    schedule();
  }

  worker_control& control() const { return connection_->control(); }

  void schedule() {
    if (pending_steps_++ > 0) return;
    const auto self = shared_from_this();
    for (auto seen = pending_steps_.load(); seen > 0; seen = pending_steps_ -= seen) step();
  }

  void step() {
    if (!stream_) return;
    if (stream_->is_cut()) {
      connection_.reset();
      claim_.reset();
      return stream_.reset();
    }
    if (!connection_ && !has_ended_) start();
    for (const auto& note : notes_.exchange({})) obey(note);
    if (connection_ && !has_ended_) relay();
    agent_->update_tally();
    stream_->flush();
    if (connection_ && control().ending() != nullptr)
      tell_of_end({control().ending()->verdict, control().ending()->cost});
    // Not in this loop: the thread has others to serve.
    if (stream_->is_relieved()) going_on_ = agent_->core->events().at(clock::now(), wake_);
  }

  void start() {
    try {
      while (auto* received = requests_.empty() ? stream_->receive() : nullptr) {
        if (received->kind == frame_kind::request) {
          requests_.push_back(std::move(received->body));
        } else if (received->kind == frame_kind::node_settings) {
          settings_ = detail::decode<node_settings>(received->body, own_limits);
        } else if (auto problem = open(detail::decode<opening>(received->body, own_limits))) {
          return end(std::move(*problem));
        }
      }
      if (requests_.empty()) return;
      const auto cap = plan_.spec->options().memory.value_or(0);
      auto held = claim_->take(cap, 0);
      if (auto refusal = held ? std::nullopt : claim_->wait(cap, wake_))
        return end(std::move(*refusal));
      if (std::exchange(awaits_slot_, !held) != !held) {
        stream_->note(encode_note(held ? slot_news::granted : slot_news::awaited));
      }
      if (!held) return;
      slot_ = held;
      plan_.argument = requests_.front();
      connection_ = start_local_connection(agent_->core, plan_, std::move(held));
      control().set_waker(wake_);
      agent_->core->actors().spawn<end_watch>(control().actor, wake_);
    } catch (const std::exception& error) {
      end({failure_kind::start_failed, explain(error)});
    }
  }

  std::optional<failure> open(opening opened) {
    place_.emplace(*agent_, settings_.directory, wake_);
    if (place_->lacks_directory()) return place_->lacks_directory();
    auto spec = finalize({.opened = std::move(opened),
                          .environment = place_->environment(),
                          .start_nested = start_nested_run,
                          .reserved_slots = 2},
                         *agent_->core);
    if (!spec) return std::move(spec.error());
    plan_ = {*spec, {}, settings_.start_timeout, {}, settings_.sampled_up_to, {}};
    claim_.emplace(*agent_->core, run_plan{.spec = *spec, .owner = {}}, true);
    return std::nullopt;
  }

  void obey(const host_note& note) {
    const auto* stop = std::get_if<stop_note>(&note);
    const auto* retire = std::get_if<retire_note>(&note);
    const auto held = slot_.lock();
    if (!connection_) {
      if (stop != nullptr || retire != nullptr)
        end(stop != nullptr ? stop->reason : cancelled("it was shut down"));
    } else if (stop != nullptr) {
      control().stop(stop->reason, stop->signal != SIGKILL);
    } else if (retire != nullptr) {
      is_retired_ = true;
      if (held) agent_->core->slots().note_leaving(held);
      control().retire(retire->grace);
    } else {
      obey(std::get<lease_order>(note), held);
    }
  }

  void obey(lease_order order, const slot& held) {
    auto& slots = agent_->core->slots();
    if (order == lease_order::abandon) {
      is_abandoned_ = true;
      connection_->abandon();
      control().set_waker(wake_);
    } else if (order == lease_order::more_rows) {
      rows_allowed_ += rows_per_order;
    } else if (order == lease_order::sample) {
      stream_->note(encode_note(
          worker_gauges{control().resident_bytes(true), control().backpressure_waits()}));
    } else if (held && order == lease_order::offer_slot) {
      slots.offer(held, this, [weak = weak_from_this()] {
        if (const auto self = weak.lock()) {
          self->is_slot_wanted_ = true;
          self->schedule();
        }
      });
    } else if (held && !is_retired_) {
      slots.keep(held);  // The host has leased the worker already, whatever it was told since.
    }
  }

  void relay() {
    if (is_slot_wanted_.exchange(false)) stream_->note(encode_note(slot_news::wanted));
    while (auto* received = stream_->receive()) pass_on(*received);
    while (!is_abandoned_ && !has_ended_ && !stream_->is_full() && rows_allowed_ > 0) {
      auto next = connection_->next();
      if (next.index() != 0) {
        pass_back(next);
      } else if (!(connection_->calls().any() && stream_->queued_bytes() == 0 &&
                   connection_->spin()) &&
                 connection_->arm_wakeup()) {
        break;
      }
    }
    place_->forward_output(*stream_, control().ending() != nullptr);
  }

  void pass_on(frame& received) {
    if (received.kind == frame_kind::request) {
      return connection_->request(requests_.emplace_back(std::move(received.body)));
    }
    if (received.kind != frame_kind::header) throw protocol_error{"a frame is out of place"};
    auto header = detail::decode<call_header>(received.body, own_limits);
    header.deadline = from_remaining(header.deadline);
    header.spins = false;  // The next call is a round trip away.
    connection_->set_header(header);
  }

  /// The host and the connection both number the calls from 0, so their ids agree.
  void pass_back(session_event& next) {
    const auto oldest_open = connection_->calls().answered();
    if (const auto* row = std::get_if<row_event>(&next)) {
      --rows_allowed_;
      stream_->send(frame_kind::row, oldest_open, *row->message);
    } else if (const auto* event = std::get_if<side_event>(&next)) {
      stream_->send_encoded(frame_kind::event, oldest_open, *event);
    } else if (const auto* answer = std::get_if<reply_event>(&next)) {
      pass_reply(oldest_open - 1, *answer->reply);
    } else {
      auto& last = std::get<end_event>(next).settlement;
      place_->forward_output(*stream_, true);
      end(last ? cancelled() : std::move(last.error()));
    }
  }

  void pass_reply(call_id call, const result<std::string>& reply) {
    requests_.pop_front();
    if (call == 0) control().set_limit({});
    if (requests_.empty() || !reply) {
      place_->forward_output(*stream_, true);
      const worker_gauges now{plan_.sampled_up_to ? control().resident_bytes(true) : std::nullopt,
                              control().backpressure_waits()};
      if (std::exchange(gauges_, now) != now)
        stream_->send_encoded(frame_kind::gauges, no_call, now);
    }
    stream_->send_answer(call, reply);
  }

  void end(failure verdict) {
    if (std::exchange(has_ended_, true)) return;
    claim_.reset();
    stream_->send_encoded(frame_kind::ended, no_call, std::optional{verdict});
    if (!connection_) tell_of_end({std::move(verdict)});
  }

  /// By a note, which reaches the host even if nobody there reads the stream.
  void tell_of_end(ending_note last) {
    if (std::exchange(has_told_of_end_, true)) return;
    agent_->update_tally();
    stream_->note(encode_note(std::move(last)));
  }

  const std::shared_ptr<agent_context> agent_;
  waker wake_;
  std::atomic<std::size_t> pending_steps_ = 0;
  guarded<std::vector<host_note>> notes_;
  std::atomic<bool> is_slot_wanted_ = false;

  std::optional<node_stream> stream_;
  node_settings settings_;
  std::optional<workplace> place_;
  connection_plan plan_{};
  std::optional<slot_claim> claim_;
  slot::weak_type slot_;
  /// The arguments that the connection has borrowed.
  std::deque<std::string> requests_;
  std::unique_ptr<worker_session> connection_;
  worker_gauges gauges_;
  reactor::timer going_on_;
  std::size_t rows_allowed_ = most_rows_ahead;
  bool awaits_slot_ = false;
  bool is_retired_ = false;
  bool is_abandoned_ = false;
  bool has_ended_ = false;
  bool has_told_of_end_ = false;
};

}  // namespace

void serve_lease(const std::shared_ptr<agent_context>& agent,
                 std::shared_ptr<multiplexer::lane> lane) {
  std::make_shared<lease_service>(agent)->begin(std::move(lane));
}

}  // namespace bulkhead::internal

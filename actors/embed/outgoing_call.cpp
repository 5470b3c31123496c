#include "actors/embed/call_relay.hpp"
#include "actors/nodes/policy.hpp"
#include "actors/nodes/protocol.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {
namespace {

/// The silence that is allowed until the other end names its own limit. The argument has to get
/// there first, so a large one is given longer.
duration first_silence_limit(const frame_writer& opening) {
  return std::chrono::seconds{30 + opening.queued_bytes() / 1_MiB};
}

/// Throws unless a worker could have sent the event. The application's actor decodes the event
/// later, and an exception there would end that actor.
void check_event(std::string body) {
  const auto event = detail::decode<side_event>(body, own_limits);
  if (!std::holds_alternative<progress>(event) && !std::holds_alternative<diagnostic>(event))
    throw protocol_error{"an event is out of place"};
}

/// Plays the server in the caller's process.
class outgoing_call final : public call_relay {
 public:
  outgoing_call(caf::actor_config& config, duration silence_limit, caf::actor worker,
                std::shared_ptr<pending_call> call)
      : call_relay{config, silence_limit}, worker_{std::move(worker)}, call_{std::move(call)} {
    const auto& header = call_->header;
    // The timeout bounds the wait, and then the call.
    const auto each = header.timeout.value_or(duration::max());
    due_at_ = std::min(header.deadline, later(after(each), each));
  }

  const caf::message_id opening_request = new_request_id(caf::message_priority::normal);

 private:
  void on_start() override {
    on_stop_.emplace(call_->stop.get_token(), as_waker());
    compat::monitor(*this, worker_);
    compat::await_response(*this, opening_request, std::nullopt, {[this](caf::error& reason) {
      const auto refusal = reason;  // Ending destroys this handler.
      react([&] { on_refusal(refusal); });
    }});
  }

  void on_refusal(const caf::error& reason) {
    auto why = explain_exit(reason, failure_kind::cancelled,
                            "the actor dropped the call: it has ended, or is no Bulkhead worker");
    // The actor has ended. Its exit reason follows, in `on_down`.
    if (reason == caf::sec::request_receiver_down) return expect_the_end(never_ran(why));
    end(why);
  }

  /// An accepted call gets its verdict from the peer, after its rows. This could overtake them.
  void on_down(const caf::error& reason) override {
    if (has_peer()) return;
    end(reason == caf::exit_reason::remote_link_unreachable
            ? connection_lost("was closed")
            : never_ran(
                  explain_exit(reason, failure_kind::cancelled, "the worker's actor has ended")));
  }

  void on_frame(frame& received) override {
    if (received.kind == frame_kind::limits) {
      call_->begin(as_waker(), from_plain_body<detail::message_limits>(received.body));
      ++unconfirmed_;
    } else if (received.kind == frame_kind::row || received.kind == frame_kind::event) {
      if (received.kind == frame_kind::event) check_event(received.body);
      call_->add(received.kind, std::move(received.body));
    } else {
      call_->finish(take_answer(received, own_limits));
      end(cancelled());
    }
  }

  time_point step() override {
    const bool is_stopped = call_->stop.stop_requested();
    if (is_stopped) expect_the_end(cancelled());
    if (is_stopped && has_peer() && !std::exchange(has_sent_stop_, true)) {
      tell_peer(pack_one(frame_kind::cancel));
    }
    for (; unconfirmed_ > 0 && !call_->is_full(); --unconfirmed_)
      tell_peer(pack_one(frame_kind::credit));
    if (internal::clock::now() < due_at_) return due_at_;
    if (expected_) {
      end(*expected_);
    } else {
      expect_the_end({failure_kind::timeout,
                      "its time ran out, and the process that published the actor has not "
                      "answered; the call may or may not have run"});
    }
    return due_at_;
  }

  /// The caller is told `why` unless the other end confirms an end in time.
  void expect_the_end(failure why) {
    if (expected_) return;
    expected_ = std::move(why);
    due_at_ = after(time_to_confirm);
  }

  void on_end(const failure& why) override {
    on_stop_.reset();
    compat::demonitor(*this, std::exchange(worker_, nullptr));
    std::exchange(call_, nullptr)->finish(why);
  }

  caf::actor worker_;
  std::shared_ptr<pending_call> call_;
  std::optional<std::stop_callback<waker>> on_stop_;
  /// Deliveries for which the other end has not yet been sent a credit.
  std::size_t unconfirmed_ = 0;
  bool has_sent_stop_ = false;
  time_point due_at_;
  /// What the caller is told at `due_at_`.
  std::optional<failure> expected_;
};

/// The limits of the worker's runtime are not known here, so it checks them itself.
result<frame_writer> opening_for(pending_call& call) {
  if (call.stop.stop_requested()) return cancelled();
  const detail::message_limits usual{.bytes = network_limits.bytes};
  detail::message_limits needed{.bytes = 0, .depth = 0};
  auto argument = call.argument()(usual);
  if (!argument) {
    needed.depth = usual.depth + 1;
    argument = call.argument()(network_limits);
  }
  if (!argument) return std::move(argument.error());
  opening opened{call.method ? target_of(*call.method->owner) : call.wanted};
  if (call.method) opened.target.methods = {{call.method->name, call.method->signature}};
  auto header = call.header;
  header.deadline = as_remaining(header.deadline);
  frame_writer frames;
  frames.send_encoded(frame_kind::open, no_call, opened);
  frames.send_encoded(frame_kind::header, no_call, header);
  frames.send(frame_kind::limits, only_call, plain_body(needed));
  frames.send(frame_kind::request, only_call, argument->bytes());
  return frames;
}

}  // namespace

void send_remote_call(const caf::actor& worker, const std::shared_ptr<pending_call>& call) {
  // Begun now, so that no withdrawal frees the argument. The relay supplies its waker later.
  if (!call->begin([] {}, {})) return;
  duration silence_limit{};
  caf::message packed;
  try {
    auto frames = opening_for(*call);
    if (!frames) return call->finish(std::move(frames.error()));
    silence_limit = first_silence_limit(*frames);
    packed = pack(*frames);
  } catch (const detail::codec_error& error) {
    return call->finish(detail::unsendable_argument(error));
  }
  const auto [handle, relay] =
      spawn_relay<outgoing_call>(worker->home_system(), silence_limit, worker, call);
  send_mail(caf::actor_cast<caf::strong_actor_ptr>(worker), std::move(packed),
            relay.opening_request, caf::actor_cast<caf::strong_actor_ptr>(handle));
}

}  // namespace bulkhead::internal

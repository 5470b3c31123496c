#include "actors/embed/call_relay.hpp"
#include "actors/embed/intake.hpp"
#include "actors/nodes/protocol.hpp"

namespace bulkhead::internal {
namespace {

/// CAF buffers without bound, so only this many deliveries are on their way at once.
constexpr int most_unconfirmed = 4;

/// Each delivery begins with its `limits`.
caf::message frames_of(const pending_call::delivery& taken) {
  frame_writer frames;
  frames.send(frame_kind::limits, only_call, plain_body(taken.limits));
  for (const auto& one : taken.frames) frames.send(one.kind, only_call, one.body);
  if (taken.reply) frames.send_answer(only_call, *taken.reply);
  return pack(frames);
}

/// Plays the caller in the worker's process. It ends only after the relay in the caller's process
/// has ended, because CAF can report an actor's end ahead of that actor's last message.
class incoming_call final : public call_relay {
 public:
  incoming_call(caf::actor_config& config, duration silence_limit, caf::actor caller,
                std::shared_ptr<pending_call> call)
      : call_relay{config, silence_limit}, caller_{std::move(caller)}, call_{std::move(call)} {}

 private:
  void on_start() override { set_peer(std::move(caller_)); }

  void on_frame(frame& received) override {
    if (received.kind == frame_kind::credit) --unconfirmed_;
    if (received.kind == frame_kind::cancel && call_) call_->stop.request_stop();
  }

  time_point step() override {
    if (!call_) return never;
    call_->withdraw_if_due();
    if (unconfirmed_ < most_unconfirmed || call_->is_finished()) pass_on(call_->take());
    return call_ ? call_->next_timeout() : never;
  }

  void pass_on(const pending_call::delivery& news) {
    if (news.frames.empty() && !news.reply) return;
    ++unconfirmed_;
    if (news.reply) call_.reset();
    try {
      tell_peer(frames_of(news));
    } catch (const detail::codec_error& error) {
      abandon_call();
      const failure why{
          failure_kind::runtime_error,
          std::string{"the worker's reply cannot be sent to another process: "} + error.what()};
      tell_peer(pack_one(frame_kind::error, detail::encode(why, own_limits)));
    }
  }

  void on_end(const failure& /*why*/) override { abandon_call(); }

  void abandon_call() {
    if (call_) std::exchange(call_, nullptr)->abandon();
  }

  caf::actor caller_;
  /// Null once the reply is on its way.
  std::shared_ptr<pending_call> call_;
  int unconfirmed_ = 0;
};

/// A limit on nesting below `depth` is known to be too low for the argument.
pending_call::encoder checked_argument(std::string bytes, std::size_t depth) {
  return [bytes = std::move(bytes),
          depth](const detail::message_limits& limits) -> result<detail::payload> {
    if (bytes.size() <= limits.bytes && depth <= limits.depth) {
      return detail::payload{.borrowed = bytes};
    }
    return invalid_request("the argument cannot be sent: the worker's runtime takes at most " +
                           format_size(limits.bytes) + " and " + std::to_string(limits.depth) +
                           " levels; raise its max_message_bytes or max_message_depth");
  };
}

/// Fills in a call from the frames that begin a call.
struct call_reader {
  void accept(frame& received) {
    if (received.kind == frame_kind::open) {
      call->wanted = detail::decode<opening>(received.body, own_limits).target;
      if (call->wanted.methods.size() != 1) throw protocol_error{"it names no method"};
    } else if (received.kind == frame_kind::header) {
      auto header = detail::decode<call_header>(received.body, own_limits);
      header.deadline = from_remaining(header.deadline);
      call->start_waiting(std::move(header));
    } else if (received.kind == frame_kind::limits) {
      least_depth = from_plain_body<detail::message_limits>(received.body).depth;
    } else if (received.kind == frame_kind::request) {
      call->set_argument(checked_argument(std::move(received.body), least_depth));
    }
  }

  std::shared_ptr<pending_call> call = std::make_shared<pending_call>();
  std::size_t least_depth = 0;
};

}  // namespace

std::shared_ptr<pending_call> intake::accept_remote_call(caf::abstract_actor& self,
                                                         caf::mailbox_element& mail,
                                                         const packed_frames& frames) const {
  call_reader reader;
  const auto& call = reader.call;
  const auto read = frames.unpack([&](frame& received) { reader.accept(received); });
  if (!read) refuse_mail(mail, self.ctrl(), read.error());
  mail.mid.mark_as_answered();
  if (!read || !call->argument() || !mail.sender) return nullptr;

  const auto [handle, relay] = spawn_relay<incoming_call>(
      self.home_system(), silence_limit, caf::actor_cast<caf::actor>(mail.sender), call);
  call->on_delivery = [wake = relay.as_waker()](pending_call&) { wake(); };
  // Sent from this thread, so that it arrives before any news that `self` has ended.
  send_mail(mail.sender, pack_one(frame_kind::heartbeat, plain_body(silence_limit)),
            caf::make_message_id(), caf::actor_cast<caf::strong_actor_ptr>(handle));
  return answer_on_drop(call);
}

}  // namespace bulkhead::internal

#include "actors/embed/incoming_call.hpp"

#include "actors/embed/call_relay.hpp"
#include "actors/embed/plain_request.hpp"
#include "actors/nodes/protocol.hpp"

namespace bulkhead::internal {
namespace {

/// CAF buffers without bound, so only this many deliveries are on their way at once.
constexpr int most_unconfirmed = 4;

call_news news_of(call_ticket::delivery taken) {
  call_news news{.pieces = std::move(taken.pieces), .limits = taken.limits};
  if (taken.reply && *taken.reply) news.reply = std::move(**taken.reply);
  if (taken.reply && !*taken.reply) news.reply = std::move(taken.reply->error());
  return news;
}

/// Stands in for the caller at the ticket that the worker's actor serves. It ends after the other
/// end does: CAF can report an actor's end ahead of its last message.
class incoming_call final : public call_relay {
 public:
  incoming_call(caf::actor_config& config, duration patience, caf::actor caller,
                std::shared_ptr<call_ticket> ticket)
      : call_relay{config, patience}, caller_{std::move(caller)}, ticket_{std::move(ticket)} {}

 private:
  void on_start() override { meet(std::move(caller_)); }

  void on_note(call_note& note) override {
    const auto* order = std::get_if<call_order>(&note);
    if (order == nullptr || !ticket_) return;
    if (*order == call_order::go_on) --unconfirmed_;
    if (*order == call_order::stop) ticket_->stop.request_stop();
  }

  time_point step() override {
    if (!ticket_) return never;
    ticket_->withdraw_if_due();
    if (unconfirmed_ < most_unconfirmed || ticket_->is_finished())
      pass_on(news_of(ticket_->take()));
    return ticket_ ? ticket_->next_timeout() : never;
  }

  void pass_on(call_news news) {
    if (news.pieces.empty() && !news.reply) return;
    ++unconfirmed_;
    if (news.reply) ticket_.reset();
    try {
      tell_peer(std::move(news));
    } catch (const detail::codec_error& error) {
      abandon_ticket();
      tell_peer(call_news{.reply = failure{failure_kind::runtime_error,
                                           std::string{"the worker's reply cannot be sent to "
                                                       "another process: "} +
                                               error.what()}});
    }
  }

  void on_end(const failure& /*why*/) override { abandon_ticket(); }

  void abandon_ticket() {
    if (ticket_) std::exchange(ticket_, nullptr)->abandon();
  }

  caf::actor caller_;
  /// Null once the reply is on its way.
  std::shared_ptr<call_ticket> ticket_;
  int unconfirmed_ = 0;
};

std::shared_ptr<call_ticket> ticket_of(call_opening opening) {
  auto ticket = std::make_shared<call_ticket>();
  ticket->wanted = std::move(opening.method);
  opening.wishes.deadline = from_remaining(opening.wishes.deadline);
  ticket->start_waiting(std::move(opening.wishes));
  ticket->set_argument([bytes = std::move(opening.argument), depth = opening.least_depth](
                           const detail::message_limits& limits) -> result<detail::payload> {
    if (bytes.size() <= limits.bytes && depth <= limits.depth) {
      return detail::payload{.borrowed = bytes};
    }
    return invalid_request("the argument cannot be sent: the worker's runtime takes at most " +
                           format_size(limits.bytes) + " and " + std::to_string(limits.depth) +
                           " levels; raise its max_message_bytes or max_message_depth");
  });
  return ticket;
}

}  // namespace

std::shared_ptr<call_claim> accept_remote_call(caf::abstract_actor& self,
                                               caf::mailbox_element& mail, const packed_note& note,
                                               duration patience) {
  auto unpacked = note.unpack();
  if (!unpacked) refuse_mail(mail, self.ctrl(), unpacked.error());
  mail.mid.mark_as_answered();
  auto* opening = unpacked ? std::get_if<call_opening>(&*unpacked) : nullptr;
  if (opening == nullptr || !mail.sender) return nullptr;

  const auto ticket = ticket_of(std::move(*opening));
  const auto [handle, relay] = spawn_relay<incoming_call>(
      self.home_system(), patience, caf::actor_cast<caf::actor>(mail.sender), ticket);
  ticket->on_delivery = [wake = relay.as_waker()](call_ticket&) { wake(); };
  // From here, so that it is ahead of any news that `self` has ended.
  send_mail(mail.sender, pack(sign_of_life{patience}), caf::make_message_id(),
            caf::actor_cast<caf::strong_actor_ptr>(handle));
  return std::make_shared<call_claim>(ticket);
}

}  // namespace bulkhead::internal

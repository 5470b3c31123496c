// `as_caf`

#include <bulkhead/caf.hpp>

#include "actors/embed/intake.hpp"
#include "actors/embed/server.hpp"
#include "actors/refs/host_endpoint.hpp"
#include "libcore/messaging/dispatch.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {
namespace {

class encoded_argument final : public detail::item_source {
 public:
  explicit encoded_argument(const pending_call::encoder& encode) : encode_{encode} {}

  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override {
    return encode_(limits);
  }
  bool exhausted() override { return false; }

 private:
  const pending_call::encoder& encode_;
};

/// Takes the mail of a worker's CAF handle, and passes each call on as a message to an actor.
class caf_proxy final : public actor_state {
 public:
  caf_proxy(const actor_address& target, std::shared_ptr<endpoint> through, intake given)
      : target_{target}, through_{std::move(through)}, intake_{std::move(given)} {}

  ~caf_proxy() override {
    through_->withdraw(*watch_, cancelled());
    for (auto& [number, one] : relayed_) {
      through_->withdraw(*one.call, cancelled());
      one.pending->finish(cancelled("the actor's CAF handle has ended"));
    }
  }

  void on_start() override {
    watch_->on_news = [self = me()] { self.tell(&caf_proxy::step); };
    message_header header{.purpose = purpose::watch, .target = target_};
    through_->begin(watch_, header, {}, false);
    through_->watch(*watch_);
    step();
  }

  void on_message(caf::message& content) override {
    auto& self = address().binding().self();
    const auto pending = intake_.accept(self, *self.current_mailbox_element(), content);
    const waker wake = [self = me(), number = ++last_] { self.tell(&caf_proxy::relay, number); };
    if (pending && pending->begin(wake, intake_.limits)) send(pending, wake);
    step();
  }

  void on_exit(const caf::error& /*reason*/) override { end_actor(purpose::stop); }
  void on_kill() override { end_actor(purpose::kill); }

 private:
  struct relayed_call {
    std::shared_ptr<pending_call> pending;
    call_ptr call;
    std::unique_ptr<stop_watch> stop;
    /// The bytes of rows for which the actor has not had credit yet.
    std::uint64_t owed = 0;
  };

  void send(const std::shared_ptr<pending_call>& pending, const waker& wake) {
    const auto& given = pending->header;
    call_options options{given.deadline, given.timeout, pending->stop.get_token()};
    options.trace = given.trace;
    encoded_argument argument{pending->argument()};
    message_dispatch out{{target_, pending->method.get(), argument, options}, purpose::call};
    if (out.problem) return pending->finish(std::move(*out.problem));
    out.header.wants_rows = given.wants_rows;
    out.header.wants_progress = given.wants_progress;
    out.header.wants_diagnostics = given.wants_diagnostics;
    const auto call = out.new_call();
    call->on_news = wake;
    through_->begin(call, out.header, out.body.bytes(), false);
    relayed_[last_] = {pending, call, std::make_unique<stop_watch>(options.stop, through_, call)};
    through_->spin_then_watch(call);
  }

  void relay(std::uint64_t number) {
    const auto found = relayed_.find(number);
    if (found == relayed_.end()) return;
    auto& [pending, call, stop, owed] = found->second;
    std::vector<frame> frames;
    const bool is_over = through_->take_frames(*call, frames);
    for (auto& one : frames) {
      owed += weight_of_row(one.body);
      if (one.kind == frame_kind::row || is_workers_event(one.body)) {
        pending->add(one.kind, std::move(one.body));
      }
    }
    if (is_over) {
      pending->finish(std::move(call->answer));
      relayed_.erase(found);
    } else if (owed > 0 && !pending->is_full()) {
      through_->give_credit(*call, std::exchange(owed, 0));
    }
    step();
  }

  /// The caller's actor decodes it later, and an exception there would end that actor.
  bool is_workers_event(std::string body) const {
    try {
      return detail::decode<side_event>(body, intake_.limits).index() <= 1;
    } catch (const detail::codec_error&) {
      return false;
    }
  }

  void end_actor(purpose how) {
    is_ending_ = true;
    // It fails only if the runtime has ended, which ends the watch too.
    static_cast<void>(ask_router(*through_, how, target_));
    step();
  }

  void step() {
    address().binding().pin(is_ending_ || !relayed_.empty());
    if (std::vector<frame> none; !relayed_.empty() || !through_->take_frames(*watch_, none)) return;
    const auto last = detail::decode_reply<down>(watch_->answer, own_limits);
    quit(last ? last->verdict : last.error());
  }

  actor_of<caf_proxy> me() const { return actor_of<caf_proxy>{address()}; }

  const actor_address target_;
  const std::shared_ptr<endpoint> through_;
  const intake intake_;
  const call_ptr watch_ =
      std::make_shared<open_call>(open_call{.purpose = purpose::watch, .target = target_});
  std::uint64_t last_ = 0;
  std::map<std::uint64_t, relayed_call> relayed_;
  bool is_ending_ = false;
};

}  // namespace
}  // namespace bulkhead::internal

caf::actor bulkhead::detail::spawn_proxy(const actor_address& actor) {
  using namespace internal;
  sender from;
  auto problem = find_sender(actor, from);
  const auto core = core_of(actor);
  const auto behaviour = find_behaviour(actor.behaviour);
  if (!problem && (!core || from.worker != nullptr)) {
    problem =
        invalid_request("as_caf is for the host's own threads; in a worker use the actor_ref");
  }
  if (!problem) problem = check_attached(*core);
  if (!problem && !behaviour) {
    problem =
        invalid_request("the behaviour was declared after init; declare it at namespace scope");
  }
  if (problem) throw std::invalid_argument{to_string(*problem)};
  return spawn_for_application(
      core->actors(),
      std::make_unique<caf_proxy>(actor, from.through,
                                  intake{behaviour, core->limits(), core->options().node_timeout}));
}

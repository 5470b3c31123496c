#include "actors/embed/server.hpp"

#include "actors/embed/incoming_call.hpp"
#include "actors/embed/plain_request.hpp"
#include "actors/pool/call.hpp"

namespace bulkhead::internal {
namespace {

constexpr int events_per_step = 1024;

/// A ticket's call on a lease.
class served_call final : detail::item_source, detail::item_sink {
 public:
  served_call(lease_state& lease, call_ticket& ticket)
      : ticket_{ticket},
        options_{options_for(ticket)},
        rows_{ticket.wishes.rows ? rows_for(ticket) : nullptr},
        call_{lease, {*ticket.method, options_, *this, *this, rows_, false}} {}

  lease_call& call() { return call_; }

  result<std::string> take_reply() {
    auto ended = call_.take_result();
    if (ended) return std::move(reply_);
    ended.error().index.reset();
    return std::move(ended.error());
  }

 private:
  static call_options options_for(call_ticket& ticket) {
    const auto& wishes = ticket.wishes;
    call_options options{wishes.deadline, wishes.timeout, ticket.stop.get_token()};
    options.trace = wishes.trace;
    const auto add = [&](const auto& event) { ticket.add(event); };
    if (wishes.progress) options.on_progress = add;
    if (wishes.diagnostics) options.on_diagnostic = add;
    return options;
  }

  static detail::row_sink rows_for(call_ticket& ticket) {
    return [&](std::string& row, const detail::message_limits&) {
      ticket.add(std::move(row));
      return std::nullopt;
    };
  }

  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override {
    return ticket_.argument(limits);
  }
  bool exhausted() override { return true; }

  std::optional<failure> take(std::size_t /*index*/, outcome<std::string>& item,
                              const detail::message_limits& /*limits*/) override {
    if (!item) return std::move(item.error());
    reply_ = std::move(*item);
    return std::nullopt;
  }

  call_ticket& ticket_;
  call_options options_;
  detail::row_sink rows_;
  std::string reply_;
  lease_call call_;
};

/// Holds a lease and serves the calls that it is sent, in order. It ends after its worker does.
class server final : public actor_state {
 public:
  server(std::shared_ptr<engine> host, server_plan plan)
      : host_{std::move(host)}, plan_{std::move(plan)}, owns_worker_{!plan_.pool} {}

  /// Answering only now, when the actor is dead, sends a caller's retry to its successor.
  ~server() override {
    const auto why = verdict_.value_or(
        host_->problem().value_or(cancelled("the worker's actor was killed or abandoned")));
    if (lease_ && owns_worker_ && !queue_.empty()) line().stop(why, false);
    current_.reset();
    starting_.reset();
    if (lease_ && owns_worker_) lease_->end(restart_reason::shutdown);
    lease_.reset();
    if (owns_worker_ && plan_.pool) plan_.pool->shut_down(future<void>{[] {}}.make_promise());
    if (plan_.on_ready) plan_.on_ready(why);
    for (const auto& claim : queue_) claim->ticket().finish(why);
  }

  void on_start() override {
    wake_self_ = [self = actor_of<server>{address()}] { self.tell(&server::step); };
    belong_to(plan_.owner);
    if (owns_worker_) {
      plan_.pool = std::make_shared<pool_core>(host_, pool_options{.max_workers = 1}, false);
    }
    starting_.emplace(*plan_.pool, plan_.wanted, plan_.options, wake_self_);
    step();
  }

  void on_message(caf::message& content) override {
    auto claim = claim_in(content);
    if (claim && settle_method(claim->ticket())) queue_.push_back(std::move(claim));
    step();
  }

  void on_exit(const caf::error& reason) override {
    if (exit_reason_) return;
    if (plan_.tracked && plan_.tracked->is_moving && !queue_.empty() && lease_ && lease_->valid()) {
      postponed_exit_ = reason;
      return;
    }
    exit_reason_ = reason;
    const auto why = cancelled(
        "the worker's actor was sent an exit: " +
        explain_exit(reason, failure_kind::cancelled, "its reason is not a verdict").message);
    if (current_) {
      current_->call().abort(why);
    } else if (starting_ && starting_->lease() != nullptr) {
      starting_->lease()->worker().line().stop(why, false);
    } else if (lease_ && owns_worker_) {
      lease_->end(restart_reason::shutdown);
    } else {
      starting_.reset();
      lease_.reset();
      end(why);
    }
    step();
  }

  void on_down(actor_id /*handle*/, const caf::error& /*reason*/) override { step(); }

 private:
  worker_line& line() const { return lease_->worker().line(); }

  std::shared_ptr<call_claim> claim_in(const caf::message& content) const {
    if (content.match_elements<call_envelope>()) return content.get_as<call_envelope>(0).claim;
    auto& self = address().binding().self();
    if (const auto note = packed_note::in(content)) {
      return accept_remote_call(self, *self.current_mailbox_element(), *note,
                                host_->options().node_timeout);
    }
    return claim_request(self, content, *plan_.wanted.behaviour, host_->limits());
  }

  /// False if another program wants a method that is not here; it has been told so.
  bool settle_method(call_ticket& ticket) const {
    if (ticket.method) return true;
    auto found = find_method(ticket.wanted, *plan_.wanted.behaviour);
    if (found) {
      ticket.method = std::move(*found);
    } else {
      ticket.finish(std::move(found.error()));
    }
    return ticket.method != nullptr;
  }

  void step() {
    if (starting_) step_start();
    if (lease_ && !verdict_) serve();
    if (postponed_exit_ && queue_.empty())
      return on_exit(*std::exchange(postponed_exit_, std::nullopt));
    address().binding().pin(!queue_.empty() || exit_reason_ || verdict_);
  }

  void step_start() {
    if (!starting_->step()) {
      if (auto* lease = starting_->lease()) {
        adopt(*lease);
        if (!lease->worker().line().doze()) wake_self_();
      }
      return;
    }
    if (auto* lease = starting_->lease()) adopt(*lease);
    auto taken = starting_->take_result();
    starting_.reset();
    if (!taken) return end(std::move(taken.error()));
    lease_ = std::move(*taken);
    if (plan_.on_ready) std::exchange(plan_.on_ready, nullptr)({});
  }

  void adopt(lease_state& lease) {
    if (std::exchange(adopted_, true)) return;
    lease.worker().line().set_waker(wake_self_);
    monitor(lease.worker().line().actor());
    if (plan_.tracked)
      plan_.tracked->set({lease.worker().agent(), lease.worker().line().end_forecast()});
  }

  void serve() {
    for (int count = 0; count < events_per_step; ++count) {
      if (!current_ && !begin_next()) return follow_the_worker();
      auto& ticket = queue_.front()->ticket();
      if (ticket.is_full() && !line().is_stopped()) return;
      if (!current_->call().step(1)) {
        if (lease_->worker().line().doze()) return;
        continue;
      }
      auto reply = current_->take_reply();
      current_.reset();
      if (!reply && !lease_->valid() && reply.error().kind != failure_kind::task_error) {
        fatal_reply_ = std::move(reply.error());  // It is answered with the others, at the end.
        continue;
      }
      ticket.finish(std::move(reply));
      queue_.pop_front();
    }
    wake_self_();
  }

  bool begin_next() {
    if (!lease_->valid()) return false;
    while (!queue_.empty() && !queue_.front()->ticket().begin(wake_self_, host_->limits())) {
      queue_.pop_front();
    }
    if (!queue_.empty()) current_.emplace(*lease_, queue_.front()->ticket());
    return current_.has_value();
  }

  void follow_the_worker() {
    if (lease_->valid()) return;
    const auto* ending = line().ending();
    if (ending == nullptr) return;
    if (fatal_reply_) return end(*fatal_reply_);
    if (ending->verdict) return end(*ending->verdict);
    if (auto stopped = line().stop_reason()) return end(std::move(*stopped));
    end(exit_reason_ ? cancelled("the worker's actor was sent an exit")
                     : lease_->check_fit().value_or(cancelled()));
  }

  /// The last message goes through the mailbox, so that what is in there gets the verdict too.
  void end(failure verdict) {
    if (verdict_) return;
    verdict_ = std::move(verdict);
    address().binding().pin(true);
    actor_of<server>{address()}.tell(&server::on_last_message);
  }

  void on_last_message() {
    lease_.reset();
    address().binding().quit(exit_reason_ ? *exit_reason_ : reason_of(*verdict_));
  }

  std::shared_ptr<engine> host_;
  server_plan plan_;
  bool owns_worker_;
  waker wake_self_;
  std::optional<acquisition> starting_;
  std::unique_ptr<lease_state> lease_;
  bool adopted_ = false;
  /// The first is being served if there is a `current_`.
  std::deque<std::shared_ptr<call_claim>> queue_;
  std::optional<served_call> current_;
  std::optional<caf::error> exit_reason_;
  std::optional<caf::error> postponed_exit_;
  std::optional<failure> fatal_reply_;
  std::optional<failure> verdict_;
};

}  // namespace

caf::actor spawn_server(const std::shared_ptr<engine>& host, server_plan plan) {
  return spawn_for_application(host->actors(), std::make_unique<server>(host, std::move(plan)));
}

std::optional<failure> check_attached(const engine& host) {
  if (host.is_attached() && !host.is_gone()) return std::nullopt;
  return host.problem().value_or(invalid_request(
      "this runtime has an actor system of its own; make it with bulkhead::attach(system)"));
}

}  // namespace bulkhead::internal

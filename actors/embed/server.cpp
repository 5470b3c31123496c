#include "actors/embed/server.hpp"

#include "actors/embed/intake.hpp"
#include "actors/embed/served_call.hpp"

namespace bulkhead::internal {
namespace {

constexpr int events_per_step = 1024;

/// The actor in front of one worker. It holds the worker's lease, and runs the calls of a mailbox
/// on it, one at a time. It ends after the worker does.
class server final : public actor_state {
 public:
  server(std::shared_ptr<runtime_core> core, server_plan plan)
      : core_{std::move(core)},
        plan_{std::move(plan)},
        owns_worker_{!plan_.pool},
        intake_{plan_.wanted.behaviour, core_->limits(), core_->options().node_timeout},
        calls_{plan_.child ? plan_.child->calls
                           : std::make_shared<mailbox>(plan_.options.mailbox, core_->limits())} {}

  /// Calls are answered only now, when the actor is dead, so that no retry can reach this actor.
  ~server() override {
    const auto why =
        is_in<ended>()
            ? std::get<ended>(state_).verdict
            : core_->problem().value_or(cancelled("the worker's actor was killed or abandoned"));
    if (owns_worker_ && is_in<served_call>()) control().stop(why, false);
    state_ = idle{};
    if (lease_ && owns_worker_) lease_->end(restart_reason::shutdown);
    lease_.reset();
    if (owns_worker_ && plan_.pool)
      plan_.pool->shut_down(pending_answer<void>{[] {}}.make_promise());
    if (plan_.on_ready) plan_.on_ready(why);
    if (call_) call_->finish(why);
    if (!plan_.child) calls_->close(why);
    if (plan_.on_end) plan_.on_end(has_quit_in_order_ ? std::nullopt : std::optional{why});
  }

  void on_start() override {
    wake_self_ = [self = actor_of<server>{address()}] { self.tell(&server::step); };
    calls_->set_waker(wake_self_);
    if (!plan_.child) calls_->open_to(address().id());
    belong_to(plan_.owner);
    if (owns_worker_) {
      plan_.pool = std::make_shared<pool_state>(core_, pool_options{.max_workers = 1}, false);
    }
    state_.emplace<acquisition>(*plan_.pool, std::exchange(plan_.wanted, {}), plan_.options,
                                wake_self_, plan_.birth);
    step();
  }

  void on_message(caf::message& content) override {
    auto& self = address().binding().self();
    if (auto call = intake_.accept(self, *self.current_mailbox_element(), content)) {
      calls_->put(std::move(call));
    }
    step();
  }

  void on_exit(const caf::error& reason) override {
    if (exit_reason_) return;
    exit_reason_ = reason;
    const bool call_may_finish =
        is_in<served_call>() && plan_.child && plan_.child->is_being_stopped;
    if (!call_may_finish) end_work();
    step();
  }

  /// A supervisor, or the sender of an earlier exit, must find the worker gone once this actor has
  /// ended. So the actor waits for the worker, unless that is a thread, which cannot be killed.
  void on_kill() override {
    const bool is_awaited = plan_.child || exit_reason_;
    if (!is_awaited || plan_.options.isolation == isolation::in_process) {
      return actor_state::on_kill();
    }
    exit_reason_ = caf::exit_reason::kill;
    if (lease_ && owns_worker_) control().stop(exit_verdict(), false);
    end_work();
    step();
  }

  void on_down(actor_number /*handle*/, const caf::error& /*reason*/) override { step(); }

 private:
  struct idle {};
  /// A call has seen the worker fail. The worker's processes may not be gone yet.
  struct failed {
    failure reply;
    bool is_callers_kill;
  };
  /// The actor has sent itself its last message.
  struct ended {
    failure verdict;
    bool is_callers_kill;
  };

  template <class State>
  bool is_in() const {
    return std::holds_alternative<State>(state_);
  }

  worker_control& control() const { return lease_->worker().control(); }
  worker_connection& connection() const { return lease_->worker().connection(); }

  failure exit_verdict() const {
    const auto reason = explain_exit(exit_reason_.value_or(caf::error{}), failure_kind::cancelled,
                                     "its reason is not a verdict");
    return cancelled("the worker's actor was sent an exit: " + reason.message);
  }

  /// Kills a busy worker. An idle one runs its destructor, or goes back to its pool.
  void end_work() {
    const auto* starting = std::get_if<acquisition>(&state_);
    if (auto* serving = std::get_if<served_call>(&state_)) {
      serving->call().abort(exit_verdict());
    } else if (starting != nullptr && starting->lease() != nullptr) {
      starting->lease()->worker().control().stop(exit_verdict(), false);
    } else if (lease_ && owns_worker_) {
      if (!control().is_stopped()) lease_->end(restart_reason::shutdown);
    } else {
      lease_.reset();
      end(exit_verdict());
    }
  }

  void step() {
    if (auto* starting = std::get_if<acquisition>(&state_)) step_start(*starting);
    if (lease_ && !is_in<ended>()) serve();
    address().binding().pin(plan_.on_end || call_ || exit_reason_ || is_in<ended>() ||
                            !calls_->is_empty());
  }

  void step_start(acquisition& starting) {
    const bool had_lease = starting.lease() != nullptr;
    const bool is_done = starting.step();
    auto* lease = starting.lease();
    if (lease != nullptr && !had_lease) watch_worker(*lease);
    if (!is_done) {
      if (lease != nullptr && !lease->worker().connection().arm_wakeup()) wake_self_();
      return;
    }
    auto taken = starting.take_result();
    state_ = idle{};
    if (!taken) return end(std::move(taken.error()));
    lease_ = std::move(*taken);
    if (plan_.on_ready) std::exchange(plan_.on_ready, nullptr)({});
  }

  void watch_worker(lease_state& lease) {
    lease.worker().control().set_waker(wake_self_);
    if (const auto worker = lease.worker().control().actor.binding().handle()) {
      address().binding().monitor_until_own_end(worker);
    } else {
      wake_self_();
    }
    if (plan_.on_worker) plan_.on_worker(lease.worker());
  }

  void serve() {
    for (int count = 0; count < events_per_step; ++count) {
      if (!is_in<served_call>() && !begin_next()) {
        serve_actor();
        return end_if_worker_is_gone();
      }
      if (call_->is_full() && !control().is_stopped()) return;
      if (auto& serving = std::get<served_call>(state_); serving.call().step(1)) {
        conclude_call(serving);
      } else if (connection().arm_wakeup()) {
        return;
      }
    }
    wake_self_();
  }

  /// Between calls an actor serves its mailbox, where it may print or start nested runs.
  void serve_actor() {
    if (!plan_.birth.terms) return;
    for (int count = 0; count < events_per_step; ++count) {
      if (connection().next().index() == 0 && connection().arm_wakeup()) return;
    }
    wake_self_();
  }

  bool begin_next() {
    if (exit_reason_ && lease_->valid()) lease_->end(restart_reason::shutdown);
    if (!lease_->valid() || core_->is_gone()) return false;
    call_ = calls_->begin_next(address().id(), core_->limits());
    if (call_) state_.emplace<served_call>(*lease_, *call_);
    return call_ != nullptr;
  }

  void conclude_call(served_call& serving) {
    const bool missed_its_worker = serving.call().missed_its_worker();
    auto reply = serving.take_reply();
    state_ = idle{};
    if (!reply && !lease_->valid() && reply.error().kind != failure_kind::task_error) {
      if (missed_its_worker) {
        reply.error().began.reset();
        state_ = failed{std::move(reply.error()), false};
        return calls_->put_back(std::move(call_));
      }
      const auto kind = reply.error().kind;
      state_ =
          failed{reply.error(), kind == failure_kind::timeout || kind == failure_kind::cancelled};
      // A retry to a supervised child waits for the successor, so this call can be answered now.
      if (!plan_.child) return;
    }
    calls_->answer(*std::exchange(call_, nullptr), std::move(reply));
  }

  void end_if_worker_is_gone() {
    if (lease_->valid()) return;
    const auto* ending = control().ending();
    if (ending == nullptr) return;
    if (auto gone = core_->problem()) return end(std::move(*gone));
    // A call that has only missed an actor's orderly end is for the successor.
    if (is_in<failed>() && (ending->verdict || !plan_.birth.terms)) {
      return end(std::get<failed>(state_).reply);
    }
    if (ending->verdict) return end(*ending->verdict);
    if (auto stopped = control().stop_reason()) return end(std::move(*stopped));
    has_quit_in_order_ = plan_.birth.terms && !exit_reason_;
    if (has_quit_in_order_) return end(cancelled("the actor has ended in good order"));
    end(exit_reason_ ? cancelled("the worker's actor was sent an exit")
                     : lease_->check_fit().value_or(cancelled()));
  }

  /// The actor quits only in a later message, so that it first accepts the calls in CAF's mailbox.
  void end(failure verdict) {
    if (is_in<ended>()) return;
    state_ = ended{std::move(verdict), is_in<failed>() && std::get<failed>(state_).is_callers_kill};
    address().binding().pin(true);
    actor_of<server>{address()}.tell(&server::on_last_message);
  }

  void on_last_message() {
    lease_.reset();
    if (exit_reason_) return address().binding().quit(*exit_reason_);
    if (has_quit_in_order_) return quit();
    const auto& [verdict, is_callers_kill] = std::get<ended>(state_);
    address().binding().quit(is_callers_kill ? reason_of_callers_kill(verdict, address().id())
                                             : reason_of(verdict));
  }

  std::shared_ptr<runtime_core> core_;
  server_plan plan_;
  bool owns_worker_;
  intake intake_;
  std::shared_ptr<mailbox> calls_;
  waker wake_self_;
  std::unique_ptr<lease_state> lease_;
  /// The call that is being served, or the one that ended the worker.
  std::shared_ptr<pending_call> call_;
  std::variant<idle, acquisition, served_call, failed, ended> state_;
  /// Set once the actor has been sent an exit, which can happen in any state.
  std::optional<caf::error> exit_reason_;
  /// The worker is an actor that was stopped, or has called `quit`.
  bool has_quit_in_order_ = false;
};

}  // namespace

caf::actor spawn_server(const std::shared_ptr<runtime_core>& core, server_plan plan) {
  return spawn_for_application(core->actors(), std::make_unique<server>(core, std::move(plan)));
}

std::optional<failure> check_attached(const runtime_core& core) {
  if (core.is_attached() && !core.is_gone()) return std::nullopt;
  return core.problem().value_or(invalid_request(
      "this runtime has an actor system of its own; make it with bulkhead::attach(system)"));
}

}  // namespace bulkhead::internal

#include "actors/embed/server.hpp"

#include "actors/embed/intake.hpp"
#include "actors/embed/served_call.hpp"

namespace bulkhead::internal {
namespace {

constexpr int events_per_step = 1024;

/// Holds a lease and serves the calls in a mailbox, in order. It ends after its worker does.
class server final : public actor_state {
 public:
  server(std::shared_ptr<runtime_core> core, server_plan plan)
      : core_{std::move(core)},
        plan_{std::move(plan)},
        owns_worker_{!plan_.pool},
        intake_{plan_.wanted.behaviour, core_->limits(), core_->options().node_timeout},
        calls_{plan_.child ? plan_.child->calls : std::make_shared<mailbox>()} {}

  /// Answering only now, when the actor is dead, keeps a caller's retry from reaching this actor.
  ~server() override {
    const auto why = verdict_.value_or(
        core_->problem().value_or(cancelled("the worker's actor was killed or abandoned")));
    if (lease_ && owns_worker_ && current_) connection().stop(why, false);
    current_.reset();
    starting_.reset();
    if (lease_ && owns_worker_) lease_->end(restart_reason::shutdown);
    lease_.reset();
    if (owns_worker_ && plan_.pool)
      plan_.pool->shut_down(pending_answer<void>{[] {}}.make_promise());
    if (plan_.on_ready) plan_.on_ready(why);
    if (claim_) claim_->ticket().finish(why);
    if (!plan_.child) calls_->close(why);
  }

  void on_start() override {
    wake_self_ = [self = actor_of<server>{address()}] { self.tell(&server::step); };
    calls_->set_waker(wake_self_);
    if (!plan_.child) calls_->open_to(address().id());
    belong_to(plan_.owner);
    if (owns_worker_) {
      plan_.pool = std::make_shared<pool_state>(core_, pool_options{.max_workers = 1}, false);
    }
    starting_.emplace(*plan_.pool, std::exchange(plan_.wanted, {}), plan_.options, wake_self_);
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
    const bool call_may_finish = current_ && plan_.child && plan_.child->is_being_stopped;
    if (!call_may_finish) end_work();
    step();
  }

  /// Whoever has asked for the worker's end, or will replace the worker, must find it gone when
  /// this actor is. A thread cannot be killed, so nobody waits for one.
  void on_kill() override {
    const bool is_awaited = plan_.child || exit_reason_;
    if (!is_awaited || plan_.options.isolation == isolation::in_process) {
      return actor_state::on_kill();
    }
    exit_reason_ = caf::exit_reason::kill;
    if (lease_ && owns_worker_) connection().stop(exit_verdict(), false);
    end_work();
    step();
  }

  void on_down(actor_id /*handle*/, const caf::error& /*reason*/) override { step(); }

 private:
  worker_connection& connection() const { return lease_->worker().connection(); }

  failure exit_verdict() const {
    const auto reason = explain_exit(exit_reason_.value_or(caf::error{}), failure_kind::cancelled,
                                     "its reason is not a verdict");
    return cancelled("the worker's actor was sent an exit: " + reason.message);
  }

  /// Kills a busy worker. An idle one runs its destructor, or goes back to its pool.
  void end_work() {
    if (current_) {
      current_->call().abort(exit_verdict());
    } else if (starting_ && starting_->lease() != nullptr) {
      starting_->lease()->worker().connection().stop(exit_verdict(), false);
    } else if (lease_ && owns_worker_) {
      if (!connection().is_stopped()) lease_->end(restart_reason::shutdown);
    } else {
      starting_.reset();
      lease_.reset();
      end(exit_verdict());
    }
  }

  void step() {
    if (starting_) step_start();
    if (lease_ && !verdict_) serve();
    address().binding().pin(claim_ || exit_reason_ || verdict_ || !calls_->is_empty());
  }

  void step_start() {
    if (!starting_->step()) {
      if (auto* lease = starting_->lease()) {
        adopt(*lease);
        if (!lease->worker().connection().arm_wakeup()) wake_self_();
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
    lease.worker().connection().set_waker(wake_self_);
    if (const auto worker = lease.worker().connection().actor().binding().handle()) {
      address().binding().monitor_until_own_end(worker);
    } else {
      wake_self_();
    }
    if (plan_.child) {
      plan_.child->set_place({lease.worker().agent(), lease.worker().connection().end_forecast()});
    }
  }

  void serve() {
    for (int count = 0; count < events_per_step; ++count) {
      if (!current_ && !begin_next()) return follow_the_worker();
      if (claim_->ticket().is_full() && !connection().is_stopped()) return;
      if (current_->call().step(1)) {
        conclude_call();
      } else if (connection().arm_wakeup()) {
        return;
      }
    }
    wake_self_();
  }

  bool begin_next() {
    if (exit_reason_ && lease_->valid()) lease_->end(restart_reason::shutdown);
    if (!lease_->valid() || core_->is_gone()) return false;
    while ((claim_ = calls_->take(address().id()))) {
      if (!claim_->ticket().begin(wake_self_, core_->limits())) continue;
      current_.emplace(*lease_, claim_->ticket());
      return true;
    }
    return false;
  }

  void conclude_call() {
    const bool missed_its_worker = current_->call().missed_its_worker();
    auto reply = current_->take_reply();
    current_.reset();
    if (!reply && !lease_->valid() && reply.error().kind != failure_kind::task_error) {
      const auto kind = reply.error().kind;
      fatal_reply_ = reply.error();
      if (missed_its_worker) {
        fatal_reply_->began.reset();
        return calls_->put_back(std::move(claim_));
      }
      killed_for_caller_ = kind == failure_kind::timeout || kind == failure_kind::cancelled;
      // A supervised child's retry waits in the mailbox. Others are answered by the destructor.
      if (!plan_.child) return;
    }
    const auto claim = std::move(claim_);
    auto mark = calls_->count_unread(claim->ticket().caller, reply ? reply->size() : 0);
    claim->ticket().finish(std::move(reply), std::move(mark));
  }

  void follow_the_worker() {
    if (lease_->valid()) return;
    const auto* ending = connection().ending();
    if (ending == nullptr) return;
    if (auto gone = core_->problem()) return end(std::move(*gone));
    if (fatal_reply_) return end(*fatal_reply_);
    if (ending->verdict) return end(*ending->verdict);
    if (auto stopped = connection().stop_reason()) return end(std::move(*stopped));
    end(exit_reason_ ? cancelled("the worker's actor was sent an exit")
                     : lease_->check_fit().value_or(cancelled()));
  }

  /// The last message goes through CAF's mailbox, so that what is in there is answered too.
  void end(failure verdict) {
    if (verdict_) return;
    verdict_ = std::move(verdict);
    address().binding().pin(true);
    actor_of<server>{address()}.tell(&server::on_last_message);
  }

  void on_last_message() {
    lease_.reset();
    if (exit_reason_) return address().binding().quit(*exit_reason_);
    address().binding().quit(killed_for_caller_ ? reason_of_callers_kill(*verdict_, address().id())
                                                : reason_of(*verdict_));
  }

  std::shared_ptr<runtime_core> core_;
  server_plan plan_;
  bool owns_worker_;
  intake intake_;
  std::shared_ptr<mailbox> calls_;
  waker wake_self_;
  std::optional<acquisition> starting_;
  std::unique_ptr<lease_state> lease_;
  bool adopted_ = false;
  /// The call that is being served, or the one that ended the worker.
  std::shared_ptr<call_claim> claim_;
  std::optional<served_call> current_;
  std::optional<caf::error> exit_reason_;
  /// How the worker ended, as a call heard it.
  std::optional<failure> fatal_reply_;
  bool killed_for_caller_ = false;
  std::optional<failure> verdict_;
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

#include "actors/pool/acquisition.hpp"

namespace bulkhead::internal {
namespace {

std::optional<failure> problem_of(const runtime_core& core, const pool_options& options) {
  if (auto general = core.problem()) return general;
  const auto slots =
      core.nodes().has_nodes() ? core.nodes().declared_slots() : core.slots().count().capacity;
  // With every node drained, the lack of a node is what a worker reports.
  return check_pool_options(options, slots > 0U ? *slots : options.max_workers);
}

}  // namespace

std::shared_ptr<pool_state> state_of_pool(const pool& from) {
  const auto& own = detail::access::state_of(from);
  if (own && !own->context->core->is_inherited()) return own;
  auto problem = own ? own->context->core->problem() : invalid_request("this pool was moved from");
  return std::make_shared<pool_state>(runtime_core::create({}, nullptr, std::move(problem)),
                                      pool_options{});
}

acquisition::acquisition(pool_state& from, const detail::recipe& wanted,
                         const worker_options& options, waker wake, const actor_birth& birth)
    : pool_{from.actor},
      id_{++from.last_request},
      start_timeout_{options.start_timeout},
      stop_{options.stop},
      answer_{std::move(wake)},
      failure_{from.problem} {
  if (!failure_ && stop_.stop_requested()) failure_ = cancelled();
  if (failure_) return;
  auto key = worker_key::of(wanted, options, *from.context->core, birth);
  if (!key) {
    failure_ = std::move(key.error());
    return;
  }
  from.longest_shutdown = std::max(from.longest_shutdown.load(), options.shutdown_timeout);
  waiting_ = true;
  pool_.tell(&pool_actor::on_acquire,
             worker_request{id_, std::move(*key), options.start_timeout,
                            options.queue_wait.value_or(from.context->options.queue_wait),
                            answer_.make_promise()});
  on_stop_.emplace(stop_, [pool = pool_, id = id_] { pool.tell(&pool_actor::on_withdraw, id); });
}

acquisition::~acquisition() {
  if (waiting_) pool_.tell(&pool_actor::on_withdraw, id_);
}

bool acquisition::step() {
  if (waiting_) {
    auto answer = answer_.take();
    if (!answer) return false;
    waiting_ = false;
    on_stop_.reset();
    if (*answer) {
      lease_ = std::move(**answer);
    } else {
      failure_ = std::move(answer->error());
    }
  }
  return failure_ || step_handshake();
}

bool acquisition::step_handshake() {
  auto& connection = lease_->worker().connection();
  auto& control = connection.control();
  if (connection.calls().answered() == 0 && !on_stop_) {
    on_stop_.emplace(stop_, [&control] { control.stop(cancelled(), true); });
  }
  // An actor may have served messages, and have been killed, before its constructor's reply is read
  // here. It has started all the same.
  const bool is_actor = lease_->worker().key().spec->opened.actor.has_value();
  const auto has_failed = [&] {
    return control.is_stopped() && (!is_actor || stop_.stop_requested());
  };
  while (connection.calls().answered() == 0 || has_failed()) {
    auto heard = connection.next();
    if (heard.index() == 0) return false;
    if (std::holds_alternative<reply_event>(heard)) {
      on_stop_.reset();
      control.set_limit({});
      lease_->worker().note_use(0);
      lease_->worker().set_idle(true);
    } else if (auto* last = std::get_if<end_event>(&heard)) {
      auto verdict = last->settlement ? cancelled() : std::move(last->settlement.error());
      lease_->end(reason_for(verdict));
      failure_ = explain_start(std::move(verdict));
      break;
    }
  }
  return true;
}

failure acquisition::explain_start(failure verdict) const {
  const auto constructor =
      "the constructor of '" + lease_->worker().key().spec->opened.target.name + "' ";
  if (verdict.kind == failure_kind::timeout) {
    verdict.message = constructor + "was still running after " + format_duration(start_timeout_) +
                      "; raise start_timeout";
  } else if (verdict.kind == failure_kind::memory_exceeded) {
    verdict.message = constructor + verdict.message;
  } else if (verdict.kind == failure_kind::start_failed && (verdict.signal || verdict.exit_code)) {
    verdict.message = constructor + "did not return (" + verdict.message + ")";
  }
  return verdict;
}

result<std::unique_ptr<lease_state>> acquisition::take_result() {
  on_stop_.reset();
  auto taken = std::move(lease_);
  if (failure_) return std::move(*failure_);
  return taken;
}

}  // namespace bulkhead::internal

namespace bulkhead::detail {

pool_state::pool_state(const std::shared_ptr<runtime_core>& core, const pool_options& options,
                       bool announces_restarts)
    : context{std::make_shared<internal::pool_context>(core, options, announces_restarts)},
      problem{internal::problem_of(*core, options)},
      actor{problem ? internal::actor_of<internal::pool_actor>{}
                    : core->actors().spawn<internal::pool_actor>(context)} {}

void pool_state::shut_down(internal::pending_answer<void>::promise done) const {
  actor.tell(&internal::pool_actor::on_shutdown, std::move(done));
}

}  // namespace bulkhead::detail

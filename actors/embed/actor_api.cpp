// <bulkhead/caf.hpp>: runs, calls and leases that an application's actor waits for.

#include <bulkhead/caf.hpp>

#include "actors/embed/call_relay.hpp"
#include "actors/embed/resumption.hpp"
#include "actors/embed/server.hpp"
#include "actors/run/client.hpp"
#include "actors/runtime/core_of.hpp"

namespace bulkhead {

using namespace internal;

namespace {

constexpr char configured_key[] = "bulkhead.configured";

class awaited_run final : public resumable_work {
 public:
  awaited_run(caf::scheduled_actor& self, const std::shared_ptr<runtime_core>& core,
              const std::shared_ptr<detail::entry>& task, run_options options,
              std::unique_ptr<detail::actor_run> work, waker wake)
      : self_{self},
        options_{std::move(options)},
        work_{std::move(work)},
        refusal_{check_attached(*core)} {
    if (refusal_) return;
    auto request = run_request::of(task, options_);
    request.owner = actor_binding::foreign(self);
    const auto on_event = [this](const side_event& event) {
      return has_quit(self_) ? std::nullopt : dispatch(event, options_);
    };
    client_.emplace(core, std::move(request), work_->source(), work_->sink(), on_event,
                    std::move(wake));
  }

  bool step() override {
    if (client_ && !client_->step()) return false;
    if (!has_quit(self_)) work_->finish(client_ ? client_->take_result() : std::move(*refusal_));
    return true;
  }

 private:
  caf::scheduled_actor& self_;
  run_options options_;
  std::unique_ptr<detail::actor_run> work_;
  std::optional<failure> refusal_;
  std::optional<run_client> client_;
};

class awaited_call final : public resumable_work {
 public:
  awaited_call(caf::scheduled_actor& self, caf::actor worker, detail::actor_call call, waker wake)
      : self_{self}, worker_{std::move(worker)}, call_{std::move(call)}, why_it_ended_{wake} {
    const auto& options = call_.options;
    pending_->method = call_.method;
    pending_->caller = self.id();
    pending_->set_argument(std::move(call_.argument));
    auto header = call_header::of(options);
    header.trace = options.trace;
    header.wants_rows = static_cast<bool>(call_.rows);
    pending_->start_waiting(std::move(header));
    pending_->on_delivery = [wake](pending_call&) { wake(); };
    on_stop_.emplace(options.stop, [pending = pending_, wake = std::move(wake)] {
      pending->stop.request_stop();
      wake();
    });
    if (!worker_ || !compat::types_registered) {
      pending_->withdraw(invalid_request(worker_ ? "call bulkhead::configure(config) first"
                                                 : "the worker's handle is null"));
      return;
    }
    if (is_remote(worker_)) {
      send_remote_call(worker_, answer_on_drop(pending_));
    } else {
      send_mail(caf::actor_cast<caf::strong_actor_ptr>(worker_),
                caf::make_message(call_envelope{answer_on_drop(pending_)}));
    }
  }
  ~awaited_call() override { pending_->abandon(); }

  time_point next_timeout() const override { return pending_->next_timeout(); }

  bool step() override {
    if (auto verdict = why_it_ended_.take()) return finish(std::move(verdict->error()), {});
    pending_->withdraw_if_due();
    auto events = pending_->take();
    for (auto& [kind, call, body] : events.frames) {
      if (has_quit(self_) || pending_->stop.stop_requested()) break;
      if (kind == frame_kind::event) {
        dispatch(detail::decode<side_event>(body, own_limits), call_.options);
      } else if (auto unreadable = call_.rows(body, events.limits)) {
        return finish(std::move(*unreadable), events.limits);
      }
    }
    if (!events.reply) return false;
    if (events.dropped && is_dying(worker_)) return ask_why_it_ended();
    if (*events.reply && pending_->stop.stop_requested()) return finish(cancelled(), events.limits);
    return finish(std::move(*events.reply), events.limits);
  }

 private:
  /// The actor dropped the call because it is ending. Its exit reason becomes the cause.
  bool ask_why_it_ended() {
    const auto answer =
        std::make_shared<pending_answer<void>::promise>(why_it_ended_.make_promise());
    worker_->attach_functor([answer](const caf::error& reason) {
      answer->keep(
          never_ran(explain_exit(reason, failure_kind::cancelled, "the worker's actor has ended")));
    });
    return false;
  }

  bool finish(result<std::string> reply, const detail::message_limits& limits) const {
    if (!has_quit(self_)) call_.done(reply, limits);
    return true;
  }

  caf::scheduled_actor& self_;
  caf::actor worker_;
  detail::actor_call call_;
  std::shared_ptr<pending_call> pending_ = std::make_shared<pending_call>();
  pending_answer<void> why_it_ended_;
  std::optional<std::stop_callback<waker>> on_stop_;
};

class awaited_lease final : public resumable_work {
 public:
  awaited_lease(server_plan plan, std::function<void(result<caf::actor>)> done, waker wake)
      : done_{std::move(done)}, ready_{std::move(wake)} {
    const auto core = plan.pool->context->core;
    const auto answer = std::make_shared<pending_answer<void>::promise>(ready_.make_promise());
    plan.on_ready = [answer](result<void> started) { answer->keep(std::move(started)); };
    if (auto refusal = check_attached(*core)) {
      answer->keep(std::move(*refusal));
    } else {
      server_ = spawn_server(core, std::move(plan));
    }
  }

  bool step() override {
    auto started = ready_.take();
    if (!started) return false;
    done_(*started ? result<caf::actor>{std::move(server_)} : std::move(started->error()));
    return true;
  }

 private:
  std::function<void(result<caf::actor>)> done_;
  pending_answer<void> ready_;
  caf::actor server_;
};

}  // namespace

std::optional<failure> failure_of(const caf::error& reason) { return verdict_in(reason); }

runtime attach(caf::actor_system& system, runtime_options options) {
  std::optional<failure> problem;
  if (!caf::get_or(content(system.config()), configured_key, false)) {
    problem = invalid_request(
        "the actor system was not configured for Bulkhead; call bulkhead::configure(config) "
        "before you construct it");
  }
  return detail::access::make<runtime>(
      runtime_core::create(std::move(options), &system, std::move(problem)));
}

namespace detail {

void configure_system(caf::actor_system_config& config) {
  compat::register_types(config);
  mark_scheduler_threads(config);
  caf::put(config.content, configured_key, true);
}

void start_run(calling_actor caller, runtime& rt, const std::shared_ptr<entry>& task,
               run_options options, std::unique_ptr<actor_run> work) {
  resume_in(*caller.self, [&](waker wake) {
    return std::make_unique<awaited_run>(*caller.self, core_of(rt), task, std::move(options),
                                         std::move(work), std::move(wake));
  });
}

void start_call(calling_actor caller, const caf::actor& worker, actor_call call) {
  resume_in(*caller.self, [&](waker wake) {
    return std::make_unique<awaited_call>(*caller.self, worker, std::move(call), std::move(wake));
  });
}

void start_acquire(calling_actor caller, pool& from, recipe wanted, worker_options options,
                   std::function<void(result<caf::actor>)> done) {
  resume_in(*caller.self, [&](waker wake) {
    return std::make_unique<awaited_lease>(
        server_plan{state_of_pool(from), std::move(wanted), std::move(options),
                    actor_binding::foreign(*caller.self)},
        std::move(done), std::move(wake));
  });
}

caf::actor spawn_worker(runtime& rt, recipe wanted, worker_options options) {
  const auto core = core_of(rt);
  if (const auto refusal = check_attached(*core)) throw std::invalid_argument{to_string(*refusal)};
  return spawn_server(core, {.wanted = std::move(wanted), .options = std::move(options)});
}

}  // namespace detail
}  // namespace bulkhead

#include "actors/worker/worker_actor.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/worker/request_meter.hpp"
#include "libcore/worker/worker_loop.hpp"

namespace bulkhead::internal {

worker_actor::worker_actor(std::shared_ptr<worker_handle> handle, standard_files files,
                           streams plan, slot held, any_actor owner)
    : handle_{std::move(handle)},
      files_{std::make_shared<standard_files>(std::move(files))},
      plan_{plan},
      slot_{std::move(held)},
      owner_{std::move(owner)} {
  handle_->id = handle_->core().workers().add(
      {handle_->spec().parent, handle_->shared_spec(), handle_, slot_});
}

/// Without a report, the runtime is shutting down, and has ended its processes already.
worker_actor::~worker_actor() {
  if (handle_->ending() != nullptr) return;
  handle_->shared().header().turns.stop();
  handle_->abandon();
  handle_->set_spawner({});
  on_stop(SIGKILL);
  conclude({.refusal = runtime_gone()}, true);
  handle_->wake();
}

void worker_actor::on_launch() {
  belong_to(owner_);
  if (auto reason = handle_->stop_reason()) return on_report({.refusal = std::move(reason)}, false);
  announce(worker_event_kind::started);
  if (handle_->spec().in_process()) {
    launch_thread();
  } else {
    launch_process();
  }
}

void worker_actor::on_exit(const caf::error& /*reason*/) {
  handle_->stop(cancelled("its owner ended"), false);
}

void worker_actor::on_stop(int signal) {
  if (spawner_) spawner_->stop(handle_->id, signal);
  if (!thread_.joinable()) return;
  handle_->shared().header().closing = 1;
  handle_->channel_of_worker()->interrupt_worker();
}

void worker_actor::on_started(const started_notice& started) {
  files_.reset();
  handle_->channel_of_worker()->close_workers_ends();
  handle_->publish_start(started);
}

void worker_actor::on_report(const exit_report& report, bool permanent_failure) {
  // First, so that a stop is either seen below or sent to this actor.
  handle_->set_spawner({});
  auto& header = handle_->shared().header();
  if (report.needs_fork) {
    header.born = 0;
    handle_->command.clear();
    if (auto reason = handle_->stop_reason()) return on_report({.refusal = reason}, false);
    return launch_process();
  }
  // A spawner can die just before a launch reaches it. Nothing has run then, so it is repeated.
  const bool lost = !report.refusal && !report.exit_code && !report.signal;
  const bool may_have_run = handle_->spec().kind().may_have_run(header);
  if (lost && launches_ == 1 && files_ && !may_have_run && !handle_->is_stopped()) {
    return launch_process();
  }
  conclude(report, permanent_failure);
  quit(handle_->ending()->verdict);
}

void worker_actor::launch_process() {
  ++launches_;
  const auto& spec = handle_->spec();
  auto spawner = handle_->core().spawners().current(*spec.environment);
  if (!spawner) return on_report({.refusal = spawner.error()}, true);
  spawner_ = std::move(*spawner);
  const actor_of<worker_actor> self{address()};
  // A runtime that shuts down waits for this, perhaps on the only thread that could run this actor.
  // Without a pid the worker may yet be launched again.
  const auto leave_directory = while_alive(*handle_, [](worker_handle& handle) {
    if (handle.pid() != 0) handle.core().workers().remove(handle.id);
  });
  spawner_->launch({
      .order = order_to_send(),
      .files = files_to_send(),
      .environment = spec.environment,
      .on_loading = while_alive(*handle_, &worker_handle::set_loading),
      .on_started = [self](const auto& started) { self.tell(&worker_actor::on_started, started); },
      .on_ended =
          [self, leave_directory](exit_report report, bool permanent_failure) {
            const bool is_last = !report.needs_fork;
            self.tell(&worker_actor::on_report, std::move(report), permanent_failure);
            if (is_last) leave_directory();
          },
  });
  handle_->set_spawner(spawner_);
}

launch_order worker_actor::order_to_send() const {
  const auto& spec = handle_->spec();
  const auto& core = handle_->core();
  launch_order order{.id = handle_->id,
                     .options = spec.options(),
                     .start = core.options().start,
                     .start_timeout = core.options().start_timeout,
                     .announce = !spec.opened.single};
  order.stop_signal = core.stop_signal;
  order.options.trace = nullptr;
  if (order.options.confine) order.options.confine.emplace();
  spec.kind().add_to_order(order, *handle_, plan_);
  return order;
}

enclosure worker_actor::files_to_send() const {
  const auto& environment = handle_->spec().environment;
  const auto& inherited = environment->streams;
  std::vector descriptors{handle_->channel_of_worker()->channel_file(),
                          handle_->channel_of_worker()->workers_wakeup()};
  if (files_->out) {
    descriptors.insert(descriptors.end(), {files_->out.get(), files_->err.get()});
  } else if (plan_ != streams::discard) {
    descriptors.insert(descriptors.end(),
                       {inherited[STDOUT_FILENO].get(), inherited[STDERR_FILENO].get()});
  }
  if (detail::shares_terminal(plan_)) descriptors.push_back(inherited[STDIN_FILENO].get());
  if (files_->in) descriptors.push_back(files_->in.get());
  using owners = std::array<std::shared_ptr<const void>, 3>;
  return {std::move(descriptors),
          std::make_shared<owners>(owners{handle_->channel_of_worker(), files_, environment})};
}

void worker_actor::launch_thread() {
  ++launches_;
  const auto life = [this, self = actor_of<worker_actor>{address()}] {
    const callback_scope task{&handle_->core()};
    const auto began = clock::now();
    worker_end end{handle_->shared(), handle_->channel_of_worker()->workers_wakeup()};
    exit_report report;
    report.exit_code = serve(
        end,
        {.own_process = false, .entry = handle_->spec().entry, .object = handle_->spec().object});
    report.ended_unasked = !end.header().turns.read().stopped;
    report.cost = request_meter{false}.account_for(clock::now() - began).as_usage();
    self.tell(&worker_actor::on_report, std::move(report), false);
  };
  try {
    thread_ = std::thread{life};
  } catch (const std::system_error& error) {
    on_report({.refusal =
                   failure{failure_kind::start_failed, "cannot start a thread: " + explain(error)}},
              false);
  }
}

evidence worker_actor::gather_evidence(const exit_report& report) const {
  const auto& spec = handle_->spec();
  const auto& header = handle_->shared().header();
  evidence facts{.options = spec.options(),
                 .report = report,
                 .last_words = header.words.read(),
                 .born = header.born != 0};
  if (!report.ended_unasked || header.saw_stop != 0) facts.decided = handle_->stop_reason();
  spec.kind().add_evidence(facts, *handle_);
  return facts;
}

/// Bulkhead's own set-up is not part of a command's time, nor is the wait of a preforked worker.
usage worker_actor::cost_of(const exit_report& report) const {
  const auto& header = handle_->shared().header();
  auto cost = report.cost;
  cost.cap_bytes = handle_->spec().options().memory.value_or(0);
  const duration executed{header.executed_at};
  if (executed <= duration{}) return cost;
  cost.wall = std::clamp(report.ended_at.time_since_epoch() - executed, duration{}, cost.wall);
  cost.cpu -= std::clamp(duration{header.set_up_cpu}, duration{}, cost.cpu);
  cost.system_cpu -= std::clamp(duration{header.set_up_system_cpu}, duration{}, cost.system_cpu);
  cost.system_cpu = std::min(cost.system_cpu, cost.cpu);
  return cost;
}

void worker_actor::conclude(const exit_report& report, bool permanent_failure) {
  if (thread_.joinable()) thread_.join();
  worker_ending ending{judge(gather_evidence(report)), cost_of(report), permanent_failure,
                       report.short_of_resources};
  if (ending.verdict && ending.verdict->kind == failure_kind::version_mismatch) {
    ending.permanent_failure = true;
  }
  files_.reset();
  spawner_.reset();
  // Announced first, so that a log never shows its successor beside it.
  if (launches_ > 0) announce(worker_event_kind::ended, ending);
  slot_.reset();
  handle_->publish_ending(std::move(ending));
}

void worker_actor::announce(worker_event_kind kind, const worker_ending& ending) const {
  auto& core = handle_->core();
  if (!core.options().on_event) return core.reports().announce({kind});
  const auto& opened = handle_->spec().opened;
  core.reports().announce({kind, opened.target.name, opened.options.trace, ending.verdict,
                           ending.cost,
                           opened.actor ? key_of(opened.actor->address) : std::nullopt});
}

}  // namespace bulkhead::internal

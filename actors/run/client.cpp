#include "actors/run/client.hpp"

#include "actors/run/nested_run.hpp"
#include "libcore/decisions/verdict.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {
namespace {

constexpr std::size_t most_bytes_read_ahead = 16_MiB;
constexpr std::size_t longest_batch = 1024;
constexpr std::size_t greatest_concurrency = std::size_t{1} << 24U;

worker_spec spec_for(run_request& request, const worker_spec* parent, const runtime_core& core) {
  worker_spec spec{.opened = {.target = std::move(request.wanted),
                              .options = std::move(request.options),
                              .may_widen = parent == nullptr},
                   .entry = std::move(request.entry),
                   .environment = std::move(request.environment),
                   .start_nested = start_nested_run};
  const auto& options = spec.options();
  spec.opened.single = options.isolation == isolation::fresh || spec.kind().is_always_fresh;
  // One slot for each of the run's own workers, and one for each one's first nested worker.
  spec.reserved_slots = core.has_joined() ? core.shared().reserved : 2 * options.concurrency;
  if (request.relayed) spec.environment = request.relayed->environment;
  if (parent != nullptr) {
    spec.parent = request.parent;
    spec.reserved_slots = parent->reserved_slots;
    if (!spec.in_process()) spec.environment = parent->environment;
  }
  if (spec.kind().may_share_slots && core.options().share_slots && core.shared().table &&
      !options.confine) {
    spec.slot_offer = core.shared().table->advertise(spec.reserved_slots, options.deadline);
  }
  return spec;
}

/// The -j of the jobserver that a run offers to its commands; 0 if it offers none.
std::size_t jobs_to_share(const worker_spec& spec, std::size_t concurrency,
                          const runtime_core& core) {
  const auto* outer = core.jobserver();
  // Commands that are killed routinely would lose make's tokens, and confined ones cannot reach
  // them.
  const bool stands_between =
      outer != nullptr && (spec.options().memory_up_to || spec.options().confine);
  if (!spec.kind().may_share_slots || !(core.options().offer_jobserver || stands_between)) return 0;
  return outer != nullptr && outer->jobs() > 0 ? outer->jobs() : concurrency;
}

result<run_plan> plan_for(run_request request, std::optional<std::size_t> items, bool fail_fast,
                          const runtime_core& core) {
  auto& options = request.options;
  if (options.concurrency == 0) return invalid_request("concurrency is 0; use 1 or more");
  const auto jobs = std::min(options.concurrency, greatest_concurrency);
  options.concurrency = std::min({options.concurrency, greatest_concurrency,
                                  std::max<std::size_t>(items.value_or(greatest_concurrency), 1)});
  options.deadline = std::min(options.deadline, core.shared().deadline);
  const auto parent = request.parent != 0 ? core.workers().find(request.parent) : std::nullopt;
  if (request.parent != 0 && !parent) return cancelled("its parent has ended");
  const bool is_nested = parent.has_value() || core.has_joined();
  if (is_nested) options.queue_wait = {};
  const auto asked_memory_up_to = options.memory_up_to;
  auto draft = spec_for(request, parent ? parent->spec.get() : nullptr, core);
  if (!parent) draft.shared_jobs = jobs_to_share(draft, jobs, core);
  auto spec = finalize(std::move(draft), core);
  if (!spec) return std::move(spec.error());
  run_plan plan{std::move(*spec), is_nested, parent.has_value(), fail_fast,
                std::move(request.owner)};
  if (request.relayed) plan.hands_back_after = request.relayed->hands_back_after;
  plan.asked_memory_up_to = asked_memory_up_to;
  plan.favoured_node = std::move(request.favoured_node);
  return plan;
}

}  // namespace

run_request run_request::of(const std::shared_ptr<detail::entry>& task,
                            const run_options& options) {
  return {target_of(*task), without_sinks(options), task};
}

run_client::run_client(std::shared_ptr<runtime_core> core, run_request request,
                       detail::item_source& source, detail::item_sink& sink, event_sink on_event,
                       waker wake)
    : core_{std::move(core)}, source_{source}, sink_{sink}, on_event_{std::move(on_event)} {
  exchange_->wake_caller = std::move(wake);
  relay_ = request.relayed;
  auto plan = plan_for(std::move(request), source.size(), sink.fail_fast(), *core_);
  if (!plan) {
    ending_ = std::move(plan.error());
    return;
  }
  plan_ = std::move(*plan);
  // Nothing is read ahead if the progress sink might request a stop.
  const bool lockstep = plan_->options().on_progress && plan_->options().stop.stop_possible();
  plan_->only_collects = sink.fail_fast() && !lockstep && !source.may_block();
  if (!lockstep) {
    exchange_->width = plan_->options().concurrency;
    least_window_ = 2 * plan_->options().concurrency + (plan_->only_collects ? 64 : 0);
  }
  source_.subscribe(exchange_->wake_caller);
}

run_client::~run_client() { cancel(cancelled("its caller went away"), true); }

bool run_client::step() {
  if (!ending_) deliver_events();
  if (!ending_ && !abandoned_ && !input_closed_) feed();
  return ending_.has_value();
}

void run_client::abandon(failure reason) {
  if (abandoned_) return;
  abandoned_ = std::move(reason);
  cancel(cancelled("the run has ended"), true);
}

void run_client::cancel(failure reason, bool gently) {
  if (ending_) return;
  if (runner_) return runner_.tell(&runner::on_cancel, std::move(reason), gently);
  ending_ = std::move(reason);
}

result<void> run_client::take_result() {
  if (abandoned_) return std::move(*abandoned_);
  // A stop that was requested before the call returns always shows in its result.
  if (*ending_ && plan_->options().stop.stop_requested()) return cancelled();
  return std::move(*ending_);
}

void run_client::deliver_events() {
  if (!deliver_taken_events()) return;
  events_.clear();
  delivered_ = 0;
  std::size_t unread = 0;
  std::optional<result<void>> ending;
  {
    const scoped_lock lock{exchange_->mutex};
    events_.swap(exchange_->events);
    std::swap(unread, exchange_->unread);
    ending = exchange_->ending;
  }
  if (unread > run_exchange::most_unread) runner::wake(runner_, *exchange_);
  if (deliver_taken_events()) ending_ = std::move(ending);
}

bool run_client::deliver_taken_events() {
  while (!abandoned_) {
    if (!printing_.expired() && !plan_->options().stop.stop_requested()) return false;
    if (delivered_ == events_.size()) break;
    auto& one = events_[delivered_++];
    if (auto* item = std::get_if<settled_item>(&one)) {
      unsettled_bytes_ -= item->argument_bytes;
      settle(item->index, item->settlement);
    } else if (const auto* returned = std::get_if<returned_item>(&one)) {
      relay_->on_returned(returned->index);
    } else if (const auto* grown = std::get_if<grown_item>(&one)) {
      if (relay_) relay_->on_grown(*grown);
    } else if (auto* written = std::get_if<passed_output>(&std::get<side_event>(one))) {
      print(*written);
    } else if (const auto given = on_event_(std::move(std::get<side_event>(one)))) {
      answer(*given);
    }
  }
  return true;
}

void run_client::print(passed_output& written) {
  auto& stream = core_->printer_for(written.is_stderr);
  if (plan_->options().stop.stop_requested()) return stream.print_last(std::move(written.bytes));
  printing_ = stream.print(std::move(written.bytes), exchange_->wake_caller);
}

void run_client::settle(std::size_t index, outcome<std::string>& settlement) {
  ++settled_;
  auto refused = sink_.take(index, settlement, core_->limits());
  if (!refused || !sink_.fail_fast()) return;
  refused->index = index;
  abandon(std::move(*refused));
}

bool run_client::wants_item() const {
  const auto unsettled = read_ - settled_;
  if (unsettled < exchange_->width.load(std::memory_order_relaxed) || relay_) return true;
  return unsettled < std::max(least_window_, exchange_->window.load(std::memory_order_relaxed)) &&
         unsettled_bytes_ < most_bytes_read_ahead;
}

void run_client::feed() {
  const auto too_late =
      plan_->options().deadline != never && clock::now() >= plan_->options().deadline;
  const bool stopped = plan_->options().stop.stop_requested();
  if (!runner_ && (stopped || source_.exhausted() || too_late)) {
    ending_.emplace();
    if (!stopped && !source_.exhausted()) ending_ = deadline_passed();
    return;
  }
  if (stopped || too_late) return;
  std::vector<queued_item> batch;
  batch.reserve(std::min(longest_batch, exchange_->window.load(std::memory_order_relaxed)));
  for (std::size_t attempts = 1; wants_item() && !abandoned_; ++attempts) {
    auto item = source_.next(core_->limits());
    if (!item) break;
    const auto index = read_++;
    const auto least_cap = relay_ ? relay_->least_cap_of(index) : 0;
    if (*item) {
      unsettled_bytes_ += (*item)->bytes().size();
      batch.push_back({index, std::move(**item), least_cap});
    } else {
      core_->reports().count(item->error().kind);
      outcome<std::string> unsendable{std::move(item->error())};
      settle(index, unsendable);
    }
    // What has been read must not wait behind a read that may block, nor events behind endless
    // input.
    if (source_.may_block() || attempts == longest_batch) {
      exchange_->wake_caller();
      break;
    }
  }
  if (!abandoned_) send(std::move(batch), source_.exhausted());
}

void run_client::send(std::vector<queued_item> batch, bool last) {
  if (batch.empty() && !last && runner_) return;
  {
    const scoped_lock lock{exchange_->mutex};
    move_all(batch, exchange_->items);
    exchange_->input_closed = input_closed_ = last;
  }
  if (runner_) return runner::wake(runner_, *exchange_);
  runner_ = core_->actors().spawn<runner>(core_, *plan_, exchange_);
  on_stop_.emplace(plan_->options().stop,
                   [who = runner_, exchange = exchange_] { runner::wake(who, *exchange); });
}

}  // namespace bulkhead::internal

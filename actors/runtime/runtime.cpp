#include <bulkhead/runtime.hpp>

#include "actors/run/client.hpp"
#include "actors/runtime/core_of.hpp"

namespace bulkhead {

using namespace internal;

namespace {

/// Remembers which items have been settled, so that the others can be given the run's failure.
class tracking_sink final : public detail::item_sink {
 public:
  explicit tracking_sink(detail::item_sink& inner) : inner_{inner} {}

  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const detail::message_limits& limits) override {
    if (index >= settled_.size()) settled_.resize(index + 1);
    settled_[index] = true;
    return inner_.take(index, item, limits);
  }

  bool has(std::size_t index) const { return index < settled_.size() && settled_[index]; }

 private:
  detail::item_sink& inner_;
  std::vector<bool> settled_;
};

struct finished_run {
  result<void> ending;
  std::size_t items_read;
};

finished_run run_on_this_thread(const std::shared_ptr<runtime_core>& core,
                                const std::shared_ptr<detail::entry>& task,
                                const run_options& options, detail::item_source& source,
                                detail::item_sink& sink) {
  const auto blocked = core->block_thread();
  if (auto refusal = blocked.refusal()) return {std::move(*refusal), 0};
  const parking caller;
  run_client client{core,
                    run_request::of(task, options),
                    source,
                    sink,
                    [&](const side_event& event) { return dispatch(event, options); },
                    caller.as_waker()};
  const auto finish = [&] {
    while (!client.step()) caller.park();
  };
  try {
    finish();
  } catch (...) {
    client.abandon(cancelled());
    finish();
    throw;
  }
  return {client.take_result(), client.items_read()};
}

}  // namespace

std::shared_ptr<runtime_core> internal::core_of(const runtime& rt) {
  const auto& own = detail::access::state_of(rt);
  if (own && !own->is_inherited()) return own;
  return runtime_core::create(
      {}, nullptr, own ? own->problem() : invalid_request("this runtime was moved from"));
}

runtime::runtime(runtime_options options)
    : state_{runtime_core::create(std::move(options), nullptr)} {}

runtime::runtime(std::shared_ptr<detail::runtime_core> core) : state_{std::move(core)} {}

runtime::runtime(runtime&& other) noexcept = default;

runtime& runtime::operator=(runtime&& other) noexcept {
  runtime replaced{std::move(other)};
  state_.swap(replaced.state_);
  futures_.swap(replaced.futures_);
  actors_.swap(replaced.actors_);
  return *this;
}

runtime::~runtime() {
  if (state_) state_->shut_down();
}

result<void> runtime::drive(const std::shared_ptr<detail::entry>& task, const run_options& options,
                            detail::item_source& source, detail::item_sink& sink) {
  return run_on_this_thread(core_of(*this), task, options, source, sink).ending;
}

void runtime::settle_all(const std::shared_ptr<detail::entry>& task, const run_options& options,
                         detail::item_source& source, detail::item_sink& sink) {
  const auto core = core_of(*this);
  tracking_sink tracked{sink};
  auto [ending, items] = run_on_this_thread(core, task, options, source, tracked);
  if (ending) return;
  if (const auto size = source.size()) {
    items = *size;
  } else {
    while (source.next(core->limits())) ++items;
  }
  for (std::size_t index = 0; index < items; ++index) {
    if (tracked.has(index)) continue;
    outcome<std::string> never_started{ending.error()};
    core->reports().count(never_started);
    sink.take(index, never_started, core->limits());
  }
}

runtime_snapshot runtime::snapshot() const {
  auto now = core_of(*this)->snapshot();
  now.queue_depth += futures_waiting();
  return now;
}

result<enforcement> runtime::probe() {
  const auto core = core_of(*this);
  if (auto problem = core->problem_with_processes()) return std::move(*problem);
  std::shared_ptr<const process_environment> environment;
  try {
    environment = process_environment::capture();
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, explain(error)};
  }
  const auto spawner = core->spawners().current(*environment);
  if (!spawner) return spawner.error();
  const parking caller;
  pending_answer<enforcement> answer{caller.as_waker()};
  (*spawner)->probe(answer.make_promise());
  caller.park();
  return std::move(answer.take().value());
}

result<enforcement> runtime::probe(const std::string& node_name) {
  const auto core = core_of(*this);
  if (auto problem = core->problem_with_processes()) return std::move(*problem);
  auto& all = core->nodes();
  if (auto mistake = all.check_names({node_name})) return std::move(*mistake);
  const parking caller;
  const auto watching = all.watch(caller.as_waker());
  for (const auto since = clock::now();; caller.park()) {
    const auto view = all.look({node_name}, since);
    if (view.has_local) return probe();
    if (!view.usable.empty()) return view.usable.front()->facts.enforcement;
    if (!view.is_pending) return all.why_none({node_name});
  }
}

result<void> runtime::add_node(node added) {
  const auto core = core_of(*this);
  auto problem = core->problem();
  if (!problem) problem = core->nodes().add({std::move(added)}, true);
  if (problem) return std::move(*problem);
  return {};
}

result<void> runtime::drain_node(const std::string& name) {
  const auto core = core_of(*this);
  auto problem = core->problem();
  if (!problem) problem = core->nodes().drain(name);
  if (problem) return std::move(*problem);
  return {};
}

std::vector<node_snapshot> runtime::nodes() const {
  const auto core = core_of(*this);
  return core->problem() ? std::vector<node_snapshot>{} : core->nodes().snapshot();
}

void runtime::pause() { core_of(*this)->set_paused(true); }

void runtime::resume() { core_of(*this)->set_paused(false); }

void runtime::set_stop_signal(int signal) {
  core_of(*this)->stop_signal = signal > 0 && signal < NSIG ? signal : SIGTERM;
  if (signal == SIGKILL) core_of(*this)->cut_graces_short();
}

}  // namespace bulkhead

#include "actors/core/runtime_core.hpp"

#include <cstdlib>

#include "actors/core/init_advice.hpp"
#include "libcore/confine/confine.hpp"
#include "libcore/decisions/verdict.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::detail {

using namespace internal;

namespace {

std::optional<failure> check_options(const runtime_options& options) {
  if (std::getenv(spawner_variable) != nullptr) {
    return invalid_request(
        "this program was started to run workers but made a runtime instead; make "
        "bulkhead::init(argc, argv) the first statement of main, and within a task use "
        "context::map, not a global runtime");
  }
  if (is_confined()) {
    return failure{failure_kind::start_failed,
                   "a confined job cannot start workers of its own; confine the inner jobs and not "
                   "the outer one, or nest through context::map"};
  }
  if (options.slots == 0) return invalid_request("slots is 0, so nothing could run; use 1 or more");
  if (options.memory_budget && *options.memory_budget < 1_MiB) {
    return invalid_request("a memory_budget of " + format_size(*options.memory_budget) +
                           " has no room for a worker; it is in bytes, and the smallest is 1 MiB");
  }
  if (options.mechanism == mechanism::none) {
    return invalid_request("'none' is no mechanism to ask for; leave the memory cap unset instead");
  }
  if (options.max_message_depth > own_limits.depth) {
    return invalid_request("max_message_depth is above " + std::to_string(own_limits.depth) +
                           ", which could overflow a stack; lower it");
  }
  return std::nullopt;
}

}  // namespace

runtime_core::runtime_core(runtime_options options)
    : options_{std::move(options)},
      limits_{std::min(options_.max_message_bytes, own_limits.bytes), options_.max_message_depth},
      slots_{std::make_shared<slot_pool>(options_.slots, options_.memory_budget)} {}

std::shared_ptr<runtime_core> runtime_core::create(runtime_options options,
                                                   caf::actor_system* system,
                                                   std::optional<failure> problem) {
  // The host may change its directory before the spawner starts, or starts again.
  for (auto* path : {&options.worker_program, &options.cgroup_root, &options.state_file}) {
    std::error_code error;
    if (auto whole = std::filesystem::absolute(*path, error); !error) *path = std::move(whole);
  }
  auto made = std::make_shared<runtime_core>(std::move(options));
  made->problem_ = problem ? std::move(problem) : check_options(made->options_);
  // Even a runtime that can do nothing spawns actors there, which end with the reason.
  made->application_ = system;
  if (system != nullptr) {
    made->actors_ = actor_set::within(*system, [weak = std::weak_ptr{made}] {
      if (const auto self = weak.lock()) self->shut_down();
    });
  }
  if (made->problem_) return made;
  try {
    reserve_standard_streams();
    if (made->options_.pass_through) made->passed_ = pass_through::capture();
    if (made->options_.join_jobserver) made->join_jobserver();
    made->problem_ = made->share_or_join();
    made->reactor_ = std::make_unique<reactor>();
    if (system == nullptr) made->actors_ = actor_set::own();
    const auto announce = [&reports = made->reports_](const auto& news) { reports.announce(news); };
    made->router_ = router::create(*made->reactor_, made->stalls_, made->limits_, announce,
                                   made->open_state_file());
    const auto on_agent = [router = made->router_](const auto& agent) { router->add_agent(agent); };
    made->nodes_ = std::make_unique<cluster>(made->options_, *made->reactor_, made->tag,
                                             cluster::hooks{announce, announce, on_agent});
    if (!made->problem_) made->problem_ = made->nodes_->add(made->options_.nodes, false);
  } catch (const std::exception& error) {
    made->problem_ = {failure_kind::start_failed, "the runtime did not start: " + explain(error)};
  }
  return made;
}

std::optional<failure> runtime_core::share_or_join() {
  try {
    if (options_.join_outer) shared_ = slot_table::join();
  } catch (const std::runtime_error& error) {
    return failure{.kind = failure_kind::start_failed,
                   .message = std::string{"the outer slots cannot be shared: "} + error.what(),
                   .detail = {{"outer", true}}};
  }
  joined_ = shared_.table != nullptr;
  if (!joined_ && options_.share_slots) shared_.table = slot_table::create(options_.slots);
  if (shared_.table)
    slots_ = std::make_shared<slot_pool>(shared_.table->capacity(), options_.memory_budget,
                                         shared_.table);
  return std::nullopt;
}

std::function<void(state_job)> runtime_core::open_state_file() {
  if (options_.state_file.empty() || problem_) return nullptr;
  auto opened = state_file::open(options_.state_file);
  if (!opened) {
    problem_ = std::move(opened.error());
    return nullptr;
  }
  state_file_ = std::move(*opened);
  return [file = state_file_.get()](state_job job) { file->submit(std::move(job)); };
}

void runtime_core::join_jobserver() {
  const char* text = std::getenv("MAKEFLAGS");
  const auto flags = find_jobserver(text != nullptr ? text : "");
  try {
    if (flags) jobserver_ = std::make_shared<jobserver_client>(*flags);
  } catch (const std::runtime_error& error) {
    jobserver_problem_ = error.what();
  }
}

std::optional<failure> runtime_core::problem() const {
  if (problem_) return problem_;
  if (is_inherited()) {
    return invalid_request(
        "this runtime belongs to the process that made it, and this is a child of fork; make a new "
        "runtime here");
  }
  return gone_ ? std::optional{runtime_gone()} : std::nullopt;
}

std::optional<failure> runtime_core::problem_with_processes() const {
  if (auto general = problem()) return general;
  if (registry_sealed() || !options_.worker_program.empty()) return std::nullopt;
  return invalid_request("bulkhead::init was not called; " + init_advice());
}

void runtime_core::set_paused(bool paused) {
  if (nodes_) nodes_->order(paused ? link_order::pause : link_order::resume);
  spawners_.set_paused(paused);
}

void runtime_core::cut_graces_short() {
  if (nodes_) nodes_->order(link_order::cut_graces_short);
  spawners_.cut_graces_short();
}

runtime_snapshot runtime_core::snapshot() const {
  const auto counts = slots_->count();
  runtime_snapshot now{counts.capacity, counts.held, counts.peak, counts.waiting};
  reports_.add_totals(now);
  now.memory_held = counts.memory_held;
  now.peak_memory_held = counts.peak_memory_held;
  if (jobserver_) now.jobserver_jobs = jobserver_->jobs();
  now.jobserver_problem = jobserver_problem_;
  if (nodes_) nodes_->add_totals(now);
  return now;
}

void runtime_core::shut_down() {
  if (is_inherited()) return keep_for_ever(shared_from_this());
  std::call_once(shutting_down_, [this] {
    gone_ = true;
    const auto spawners = spawners_.seal();
    if (!spawners_.is_paused() && !callback_scope::is_within(this)) workers_.shut_down();
    // Processes first: whoever hears that a call has ended may rely on its workers being gone.
    for (const auto& spawner : spawners) spawner->close();
    // A hook or an in-process task has called `exit`, and the rest would wait for its thread.
    if (callback_scope::is_within(this)) return keep_for_ever(shared_from_this());
    if (nodes_) nodes_->close();
    // Before the actors, which join the threads of in-process workers that may be waiting for it.
    if (router_) router_->close();
    state_file_.reset();
    if (actors_) actors_->close();
    if (reactor_) reactor_->stop();
    stderr_.close();
    stdout_.close();
  });
}

}  // namespace bulkhead::detail

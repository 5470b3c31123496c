#include "actors/supervise/supervisor_actor.hpp"

#include <ranges>

#include "actors/supervise/child_starts.hpp"
#include "actors/supervise/draining.hpp"
#include "libcore/values/cause.hpp"

namespace bulkhead::internal {
namespace {

/// For a group only failed starts count, and only those of one member in a row.
constexpr supervisor_options group_rules{.restart_period = duration{1},
                                         .backoff = std::chrono::milliseconds{50}};
constexpr duration pause_after_failed_commit = std::chrono::milliseconds{100};
constexpr duration pause_without_node = std::chrono::seconds{1};

failure blaming(failure_kind kind, const tree_node& child, const std::string& what,
                const failure& cause) {
  auto detail = detail_for_cause(cause);
  detail["child"] = child.path;
  return {.kind = kind,
          .message = "the child '" + child.path + "' " + what + ": " + to_string(cause),
          .detail = std::move(detail)};
}

bool is_temporary(const tree_node& child) { return child.spec.restart == restart::temporary; }

failure ended_with_sibling() { return cancelled("it is temporary, and a sibling was restarted"); }

}  // namespace

caf::actor supervisor_actor::spawn(const std::shared_ptr<runtime_core>& core, const node_ptr& node,
                                   std::function<void()> on_ready) {
  any_actor address;
  auto handle = spawn_for_application(
      core->actors(), std::make_unique<supervisor_actor>(core, node, std::move(on_ready)),
      &address);
  node->supervisor.exchange(std::move(address));
  return handle;
}

supervisor_actor::supervisor_actor(std::shared_ptr<runtime_core> core, node_ptr node,
                                   std::function<void()> on_ready)
    : core_{std::move(core)},
      node_{std::move(node)},
      options_{is_group_ ? group_rules : node_->as<child_recipe::branch>()->options},
      on_ready_{std::move(on_ready)} {
  for (const auto& one : node_->children()) {
    children_.emplace_hint(children_.end(), one->id, child{one});
    if (!one->is_stopped) to_start_.insert(to_start_.end(), one->id);
  }
}

/// Children are left only if the root was killed, or the runtime is going.
supervisor_actor::~supervisor_actor() {
  for (const auto& [id, one] : std::views::reverse(children_)) {
    const bool has_been_asked = one.state == phase::stopping;
    send_exit(one.actor, has_been_asked ? caf::exit_reason::kill : caf::exit_reason::user_shutdown);
  }
  if (!node_->is_root()) return;
  const auto reason = ending_.value_or(reason_of(cancelled("its supervisor was ended")));
  const auto verdict = verdict_of_supervisor(reason);
  if (verdict) node_->note_failure(*verdict);
  node_->end(reason);
  core_->router()->close_actor(node_->terms()->address, verdict);
  node_->is_stopped = true;
}

void supervisor_actor::on_start() {
  watching_nodes_ = core_->nodes().watch([self = me()] { self.tell(&supervisor_actor::step); });
  step();
}

void supervisor_actor::on_exit(const caf::error& reason) {
  if (!ending_ && node_->is_root()) node_->ends_for_good = true;
  end_with(reason);
  step();
}

/// A branch may be replaced as soon as it has ended, so its processes must be gone by then.
void supervisor_actor::on_kill() {
  if (node_->is_root()) return actor_state::on_kill();
  end_with(caf::exit_reason::kill);
  ending_ = caf::exit_reason::kill;
  to_stop_.clear();
  for (auto& [id, one] : std::views::reverse(children_)) {
    if (!one.actor) continue;
    one.node->handle().hold_instead_of(one.actor);
    if (one.node->as<child_recipe::actor>() != nullptr && one.state != phase::stopping) {
      send_exit(one.actor, caf::exit_reason::user_shutdown);  // Its exit handler gets one turn.
    }
    send_exit(one.actor, caf::exit_reason::kill);
    enter(phase::stopping, one);
  }
  step();
}

void supervisor_actor::on_message(caf::message& content) {
  auto& self = address().binding().self();
  auto& mail = *self.current_mailbox_element();
  if (!mail.mid.is_request() && !call_in(content)) return;
  refuse_mail(mail, self.ctrl(),
              invalid_request(
                  is_group_ ? "a group takes no requests through its CAF handle; use ref"
                            : "a supervisor takes no requests; send them to one of its children"));
  mail.mid.mark_as_answered();
}

void supervisor_actor::on_down(actor_number who, const caf::error& reason) {
  const auto found = child_of_actor_.find(who);
  if (found == child_of_actor_.end()) return;
  const auto id = found->second;
  auto& one = children_.at(id);
  child_of_actor_.erase(found);
  const bool was_starting = one.state == phase::starting;
  // An `as_actor` child counts as started at once, so only its verdict tells that it never ran.
  const auto verdict = verdict_in(reason);
  if (!was_starting && (!verdict || verdict->kind != failure_kind::start_failed)) {
    one.restarts_since_it_ran = 0;
  }
  if (verdict) one.node->note_failure(*verdict);
  const bool was_stopped = to_stop_.erase(id) > 0 || one.state == phase::stopping;
  auto awaiting_end = std::exchange(one.awaiting_end, {});
  one.actor = nullptr;
  one.timer.reset();
  enter(phase::absent, one);
  if (!was_stopped) {
    on_child_ended(one, reason, was_starting, is_callers_kill(reason, who));
  } else if (one.node->is_stopped) {
    retire(one, stopped_on_request());
  } else if (ending_) {
    refuse_if_final(one);
  } else if (is_temporary(*one.node) && !is_due(id)) {
    // Once more, because a branch puts its children's handles on hold as it stops them.
    retire(one, ended_with_sibling());
  }
  answer(awaiting_end, actor_address{});
  step();
}

supervisor_actor::child* supervisor_actor::find(child_id id, std::uint64_t generation) {
  const auto found = children_.find(id);
  const bool is_same = found != children_.end() && found->second.generation == generation;
  return is_same ? &found->second : nullptr;
}

void supervisor_actor::on_child_ready(child_id id, std::uint64_t generation) {
  auto* one = find(id, generation);
  if (one == nullptr || one->state != phase::starting) return;
  enter(phase::running, *one);
  if (!std::exchange(one->has_run, true)) ++have_run_;
  one->is_on_trial = false;
  if (!to_stop_.contains(id)) one->node->handle().point_to(one->actor);
  const auto* terms = one->node->terms();
  answer(one->awaiting_start, terms != nullptr ? terms->address : actor_address{});
  step();
}

void supervisor_actor::on_pause_over(child_id id) {
  if (pausing_.erase(id) > 0) to_start_.insert(id);
  step();
}

void supervisor_actor::on_kill_due(child_id id, std::uint64_t generation) {
  if (const auto* one = find(id, generation)) send_exit(one->actor, caf::exit_reason::kill);
}

void supervisor_actor::on_child_ended(child& one, const caf::error& reason, bool was_starting,
                                      bool is_blameless) {
  if (core_->is_gone()) return end_with(reason_of(cancelled("its supervisor was ended")));
  const auto cause = explain_exit(reason, failure_kind::runtime_error, "it exited");
  if (was_starting && !one.awaiting_start.empty()) {
    one.node->is_stopped = true;
    return retire(one, cause);
  }
  if (was_starting && !all_started_once_ && !(is_group_ && one.has_run)) {
    return end_with(
        reason_of(blaming(failure_kind::start_failed, *one.node, "did not start", cause)));
  }
  const bool expected = is_normal(reason) || reason == caf::exit_reason::user_shutdown;
  if (!is_restarted(one.node->spec.restart, expected && !was_starting)) {
    const bool ends_supervisor = one.node->spec.significant && is_last_significant(one);
    retire(one, cause);
    if (ends_supervisor) on_exit(caf::exit_reason::user_shutdown);
    return;
  }
  if (is_blameless || (is_group_ && !was_starting)) return restart_around(one, cause);
  if (!was_starting && is_failed_commit(cause)) {
    restart_around(one, cause);
    return pause_until(after(std::max(options_.backoff, pause_after_failed_commit)), one);
  }
  if (is_group_ && cause.detail.contains("nodes")) {
    return pause_until(clock::now() + pause_without_node, one);
  }
  restart_after_failure(one, cause);
}

void supervisor_actor::restart_after_failure(child& one, const failure& cause) {
  const auto now = clock::now();
  const bool was_lost = cause.kind == failure_kind::node_lost;
  const auto lost_node = was_lost ? one.node->location.copy().agent : nullptr;
  if (const auto excess = limit_.count(options_, now, ++one.restarts_since_it_ran, lost_node)) {
    return end_with(
        reason_of(blaming(failure_kind::restart_limit_exceeded, *one.node, *excess, cause)));
  }
  restart_around(one, cause);
  if (options_.backoff == duration{}) return;
  const auto count =
      std::max(one.restarts.add(now, options_.restart_period), one.restarts_since_it_ran);
  pause_until(later(now, backoff_before(options_, count)), one);
}

void supervisor_actor::restart_around(child& ended, const failure& cause) {
  const auto [first, last] = affected_by(options_.strategy, ended.node->id);
  for (auto& [id, one] :
       std::ranges::subrange{children_.lower_bound(first), children_.upper_bound(last)}) {
    if (is_due(id) || one.node->is_stopped) continue;
    if (one.actor && one.state != phase::stopping) to_stop_.insert(id);
    if (!is_temporary(*one.node)) {
      to_start_.insert(id);
      one.node->hold();
    } else if (one.actor) {
      one.node->retire(ended_with_sibling());
    }
  }
  announce_restart(ended, cause);
}

void supervisor_actor::announce_restart(const child& one,
                                        const std::optional<failure>& cause) const {
  const auto* options = one.node->options_of_workers();
  core_->reports().announce({worker_event_kind::restarted, one.node->path,
                             options != nullptr ? options->trace : nlohmann::json{}, cause});
}

bool supervisor_actor::is_last_significant(const child& ended) const {
  const auto goes_on = [&](const auto& entry) {
    const auto& [id, one] = entry;
    return &one != &ended && one.node->spec.significant && (one.actor || is_due(id));
  };
  return options_.auto_shutdown == auto_shutdown::any_significant ||
         std::ranges::none_of(children_, goes_on);
}

/// The child will not be started again. One that was added for a single life leaves the tree.
void supervisor_actor::retire(child& one, const failure& why) {
  auto awaiting_start = std::exchange(one.awaiting_start, {});
  for (auto& order : std::exchange(one.for_successor, {})) order.done.keep(why);
  one.node->retire(why);
  if (one.is_on_trial || (one.node->is_dynamic && is_temporary(*one.node))) remove(one, why);
  answer(awaiting_start, why);
}

void supervisor_actor::end_with(const caf::error& reason) {
  if (ending_) return;
  ending_ = reason;
  to_start_.clear();
  pausing_.clear();
  for (const auto& [id, one] : children_) {
    if (!one.actor) refuse_if_final(one);
    if (one.actor && one.state != phase::stopping) to_stop_.insert(id);
  }
}

/// Its siblings may still be serving their queues, and must not wait for it.
void supervisor_actor::refuse_if_final(const child& one) const {
  if (node_->ends_for_good) one.node->retire(why_it_ends());
}

failure supervisor_actor::why_it_ends() const {
  return explain_exit(ending_.value_or(caf::error{}), failure_kind::cancelled,
                      "its supervisor has ended");
}

/// Its parent may start a successor as soon as this actor has quit.
void supervisor_actor::finish() {
  const auto why = why_it_ends();
  for (auto next = children_.begin(); next != children_.end();) {
    auto& one = (next++)->second;
    if (one.is_on_trial || (one.node->is_dynamic && is_temporary(*one.node))) retire(one, why);
  }
  if (is_group_) {
    core_->router()->on_group_end(node_->terms()->address, verdict_of_supervisor(*ending_));
  }
  address().binding().quit(*ending_);
}

void supervisor_actor::step() {
  // A group's members have no order, and share one time to stop.
  while ((stopping_ == 0 || is_group_) && !to_stop_.empty()) stop(children_.at(*to_stop_.rbegin()));
  if (ending_) {
    if (stopping_ == 0 && !std::exchange(has_finished_, true)) finish();
    return;
  }
  const bool are_independent = options_.strategy == strategy::one_for_one;
  if (are_independent && (all_started_once_ || is_group_)) {
    start_all_due();
  } else {
    start_next_due();
  }
  const bool is_quiet = starting_ + stopping_ == 0 && to_start_.empty();
  // Bad input may keep a group from ever being quiet.
  const bool is_ready = is_group_ ? have_run_ == children_.size() : is_quiet && pausing_.empty();
  if (ending_) return;
  if (is_ready && !std::exchange(all_started_once_, true)) {
    if (on_ready_) on_ready_();
    return carry_out_early_orders();
  }
  if (is_quiet && all_started_once_ && (are_independent || pausing_.empty())) move_next();
}

void supervisor_actor::start_all_due() {
  for (const auto id : std::vector(to_start_.begin(), to_start_.end())) {
    if (!to_start_.contains(id)) continue;
    if (auto& one = children_.at(id); !one.actor) start(one);
  }
}

void supervisor_actor::start_next_due() {
  if (starting_ + stopping_ > 0 || to_start_.empty()) return;
  const auto next = *to_start_.begin();
  if (!pausing_.empty()) {
    const auto [first, last] = affected_by(options_.strategy, *pausing_.begin());
    if (first <= next && next <= last) return;
  }
  start(children_.at(next));
}

void supervisor_actor::pause_until(time_point end, child& one) {
  const auto id = one.node->id;
  to_start_.erase(id);
  pausing_.insert(id);
  one.timer = core_->events().at(
      end, [self = me(), id] { self.tell(&supervisor_actor::on_pause_over, id); });
}

/// Restarts the first child whose node is being drained, if it has somewhere else to go.
void supervisor_actor::move_next() {
  if (!core_->nodes().has_nodes()) return;
  for (auto& [id, one] : children_) {
    if (one.state != phase::running || is_temporary(*one.node) || !must_move(*one.node, *core_))
      continue;
    if (has_room_for(*one.node, *core_)) {
      restart_around(one, cancelled("its node is being drained"));
      return step();
    }
    waiting_for_room_ = core_->events().at(clock::now() + std::chrono::milliseconds{200},
                                           [self = me()] { self.tell(&supervisor_actor::step); });
  }
}

void supervisor_actor::stop(child& one) {
  auto& node = *one.node;
  to_stop_.erase(node.id);
  const bool was_running = one.state == phase::running;
  enter(phase::stopping, one);
  node.handle().hold_instead_of(one.actor);
  const auto grace = node.shutdown_timeout();
  if (grace <= duration{}) return send_exit(one.actor, caf::exit_reason::kill);
  if (node.record()) node.record()->is_being_stopped = true;
  // Without a successor, nobody else would serve what is queued.
  node.ends_for_good = node.is_stopped || (ending_ && (node_->ends_for_good || is_group_));
  if (node.ends_for_good && was_running && node.terms() != nullptr) {
    core_->router()->drain_actor(node.terms()->address);
  } else {
    send_exit(one.actor, caf::exit_reason::user_shutdown);
  }
  one.timer = core_->events().at(later(clock::now(), grace),
                                 [self = me(), id = node.id, when = one.generation] {
                                   self.tell(&supervisor_actor::on_kill_due, id, when);
                                 });
}

void supervisor_actor::start(child& one) {
  const auto node = one.node;
  const auto id = node->id;
  if (const auto until = node->location.copy().next_look()) {
    pause_until(*until, one);
    return me().tell(&supervisor_actor::step);
  }
  to_start_.erase(id);
  const auto ready = [self = me(), id, when = ++one.generation] {
    self.tell(&supervisor_actor::on_child_ready, id, when);
  };
  const bool is_first = node->note_start();
  const bool is_supervisor =
      node->as<child_recipe::branch>() != nullptr || node->as<child_recipe::group>() != nullptr;
  failure why_not{failure_kind::start_failed, "its function returned no actor"};
  try {
    if (const auto enrolled = node->enrol(); !enrolled) {
      why_not = enrolled.error();
    } else {
      one.actor =
          is_supervisor ? spawn(core_, node, ready) : spawn_leaf(core_, node, is_first, ready);
    }
  } catch (const std::exception& error) {
    why_not.message = std::string{"its function threw: "} + error.what();
  }
  if (!one.actor) {
    node->note_failure(why_not);
    on_child_ended(one, reason_of(why_not), true, false);
    // Even without a backoff, other actors must get a turn on this thread.
    if (to_start_.contains(id)) pause_until(clock::now(), one);
    return me().tell(&supervisor_actor::step);
  }
  enter(phase::starting, one);
  child_of_actor_.emplace(one.actor.id(), id);
  address().binding().monitor(one.actor);
  for (auto& order : std::exchange(one.for_successor, {})) pass_down(one, std::move(order));
}

void supervisor_actor::enter(phase next, child& one) {
  const auto last = std::exchange(one.state, next);
  if (last == phase::starting) --starting_;
  if (last == phase::stopping) --stopping_;
  if (next == phase::starting) ++starting_;
  if (next == phase::stopping) ++stopping_;
  if (next == phase::running) one.node->set_state(child_state::running);
  if (next == phase::stopping) one.node->set_state(child_state::stopping);
  if (next == phase::absent) {
    one.node->set_state(one.node->ends_for_good ? child_state::stopped : child_state::restarting);
    one.node->ends_for_good = false;
  }
}

}  // namespace bulkhead::internal

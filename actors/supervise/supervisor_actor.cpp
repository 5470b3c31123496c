#include "actors/supervise/supervisor_actor.hpp"

#include <ranges>
#include <set>
#include <unordered_map>

#include "actors/supervise/draining.hpp"
#include "actors/supervise/policy.hpp"
#include "libcore/base/overloaded.hpp"
#include "libcore/values/cause.hpp"

namespace bulkhead::internal {
namespace {

using detail::child_recipe;

/// Messages only mark children as due to stop or to start, and `step` acts on the marks. It stops
/// one child at a time, from the last one backwards, and starts them from the first one on.
class supervisor_actor final : public actor_state {
 public:
  supervisor_actor(std::shared_ptr<runtime_core> core, std::shared_ptr<const tree_node> node,
                   std::function<void()> on_ready)
      : core_{std::move(core)},
        node_{std::move(node)},
        options_{node_->as<child_recipe::branch>()->options},
        on_ready_{std::move(on_ready)} {
    for (const auto& one : node_->children) {
      to_start_.insert(to_start_.end(), children_.size());
      children_.push_back({one});
    }
  }

  /// Children are left only if the root was killed, or the runtime is going.
  ~supervisor_actor() override {
    for (const auto& one : std::views::reverse(children_)) {
      const bool has_been_asked = one.state == phase::stopping;
      send_exit(one.actor,
                has_been_asked ? caf::exit_reason::kill : caf::exit_reason::user_shutdown);
    }
    if (node_->stable) return;
    const auto reason = ending_.value_or(reason_of(cancelled("its supervisor was ended")));
    node_->for_descendants([&](const tree_node& below) { below.handle().end(reason); });
  }

  void on_start() override {
    watching_nodes_ = core_->nodes().watch([self = me()] { self.tell(&supervisor_actor::step); });
    step();
  }

  void on_exit(const caf::error& reason) override {
    end_with(reason);
    step();
  }

  /// A branch may be replaced as soon as it has ended, so its processes must be gone by then.
  void on_kill() override {
    if (!node_->stable) return actor_state::on_kill();
    end_with(caf::exit_reason::kill);
    ending_ = caf::exit_reason::kill;
    to_stop_.clear();
    for (auto& one : std::views::reverse(children_)) {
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

  void on_message(caf::message& /*content*/) override {
    auto& self = address().binding().self();
    auto& mail = *self.current_mailbox_element();
    if (!mail.mid.is_request()) return;
    refuse_mail(
        mail, self.ctrl(),
        invalid_request("a supervisor takes no requests; send them to one of its children"));
    mail.mid.mark_as_answered();
  }

  void on_down(actor_id who, const caf::error& reason) override {
    const auto found = positions_.find(who);
    if (found == positions_.end()) return;
    auto& one = children_[found->second];
    const bool was_starting = one.state == phase::starting;
    // An actor counts as started at once, even one whose worker then fails to start.
    const auto verdict = verdict_in(reason);
    if (!was_starting && (!verdict || verdict->kind != failure_kind::start_failed)) {
      one.restarts_since_it_ran = 0;
    }
    const bool was_dismissed = to_stop_.erase(position_of(one)) > 0 || one.state == phase::stopping;
    forget_actor(one);
    if (!was_dismissed) {
      on_child_ended(one, reason, was_starting, is_callers_kill(reason, who));
    } else if (is_temporary(one) && !ending_) {
      retire_with_sibling(one);  // Again, since a branch moves its children's handles as it stops.
    }
    step();
  }

 private:
  enum class phase : std::uint8_t { absent, starting, running, stopping };

  struct child {
    std::shared_ptr<const tree_node> node;
    caf::actor actor{};
    phase state = phase::absent;
    /// Counts starts, so that news of an earlier one is recognized.
    std::uint64_t generation = 0;
    /// Ends a pause, or kills a child that is slow to stop.
    reactor::timer timer{};
    recent_restarts restarts{};
    std::size_t restarts_since_it_ran = 0;
  };

  void on_child_ready(std::size_t position, std::uint64_t generation) {
    auto& one = children_[position];
    if (one.generation != generation || one.state != phase::starting) return;
    enter(phase::running, one);
    if (!to_stop_.contains(position)) one.node->handle().point_to(one.actor);
    step();
  }

  void on_pause_over(std::size_t position) {
    if (pausing_.erase(position) > 0) to_start_.insert(position);
    step();
  }

  void on_kill_due(std::size_t position, std::uint64_t generation) {
    const auto& one = children_[position];
    if (one.generation == generation && one.actor) send_exit(one.actor, caf::exit_reason::kill);
  }

  void on_child_ended(child& one, const caf::error& reason, bool was_starting, bool is_blameless) {
    if (core_->is_gone()) return end_with(reason_of(cancelled("its supervisor was ended")));
    const auto cause = explain_exit(reason, failure_kind::runtime_error, "it exited");
    if (was_starting && !all_started_once_) {
      return end_with(reason_of(blaming(failure_kind::start_failed, one, "did not start", cause)));
    }
    const bool expected = is_normal(reason) || reason == caf::exit_reason::user_shutdown;
    if (!is_restarted(one.node->spec.restart, expected && !was_starting)) return retire(one, cause);
    if (is_blameless) return restart_around(one, cause);

    const auto now = clock::now();
    if (const auto excess = count_restart(one, cause, now)) {
      return end_with(
          reason_of(blaming(failure_kind::restart_limit_exceeded, one, *excess, cause)));
    }
    restart_around(one, cause);
    if (options_.backoff == duration{}) return;
    const auto count =
        std::max(one.restarts.add(now, options_.restart_period), one.restarts_since_it_ran);
    pause_until(later(now, backoff_before(options_, count)), one);
  }

  /// Says how the restart goes beyond the limit, if it does. Pauses or slow starts can keep any
  /// period from filling up, so the restarts of a child that never runs count without a period.
  std::optional<std::string> count_restart(child& one, const failure& cause, time_point now) {
    const auto too_many = "needed more than " + std::to_string(options_.max_restarts) + " restarts";
    const bool is_new = is_new_failure(one, cause);
    if (is_new && restarts_.add(now, options_.restart_period) > options_.max_restarts) {
      return too_many + " in " + format_duration(options_.restart_period);
    }
    if (++one.restarts_since_it_ran > options_.max_restarts) return too_many + " to start once";
    return std::nullopt;
  }

  /// The children that were lost with one node count as one failure.
  bool is_new_failure(const child& one, const failure& cause) {
    if (cause.kind != failure_kind::node_lost || !one.node->record) return true;
    std::erase_if(counted_losses_, [](const auto& agent) { return agent.expired(); });
    const auto agent = one.node->record->location.copy().agent;
    return !agent || counted_losses_.insert(agent).second;
  }

  static failure blaming(failure_kind kind, const child& one, const std::string& what,
                         const failure& cause) {
    auto detail = detail_for_cause(cause);
    detail["child"] = one.node->path;
    return {.kind = kind,
            .message = "the child '" + one.node->path + "' " + what + ": " + to_string(cause),
            .detail = std::move(detail)};
  }

  void restart_around(child& ended, const failure& cause) {
    const auto [first, last] = affected_by(options_.strategy, position_of(ended), children_.size());
    // The children after one that is waiting to start are waiting too.
    for (auto at = first; at < last && !to_start_.contains(at) && !pausing_.contains(at); ++at) {
      auto& one = children_[at];
      if (one.actor && one.state != phase::stopping) to_stop_.insert(at);
      if (!is_temporary(one)) {
        to_start_.insert(at);
        for_handles_of(one, [](child_handle& handle) { handle.hold(); });
      } else if (one.actor) {
        retire_with_sibling(one);
      }
    }
    const auto* worker = ended.node->as<child_recipe::worker>();
    core_->reports().announce({worker_event_kind::restarted, ended.node->path,
                               worker != nullptr ? worker->options.trace : nlohmann::json{},
                               cause});
  }

  static void retire(const child& one, const failure& why) {
    for_handles_of(one, [&](child_handle& handle) { handle.refuse(why); });
  }

  static void retire_with_sibling(const child& one) {
    retire(one, cancelled("it is temporary, and a sibling was restarted"));
  }

  static void for_handles_of(const child& one, const std::function<void(child_handle&)>& visit) {
    visit(one.node->handle());
    one.node->for_descendants([&](const tree_node& below) { visit(below.handle()); });
  }

  void end_with(const caf::error& reason) {
    if (ending_) return;
    ending_ = reason;
    to_start_.clear();
    pausing_.clear();
    for (const auto& one : children_) {
      if (one.actor && one.state != phase::stopping) to_stop_.insert(position_of(one));
    }
  }

  void step() {
    if (stopping_ == 0 && !to_stop_.empty()) stop(children_[*to_stop_.rbegin()]);
    if (ending_) {
      if (stopping_ == 0) address().binding().quit(*ending_);
      return;
    }
    const bool are_independent = options_.strategy == strategy::one_for_one;
    if (are_independent && all_started_once_) {
      start_all_due();
    } else {
      start_next_due();
    }
    if (ending_ || starting_ + stopping_ > 0 || !to_start_.empty()) return;
    if (pausing_.empty()) {
      all_started_once_ = true;
      if (on_ready_) std::exchange(on_ready_, nullptr)();
    }
    if (all_started_once_ && (are_independent || pausing_.empty())) move_next();
  }

  void start_all_due() {
    for (const auto at : std::vector(to_start_.begin(), to_start_.end())) {
      if (!ending_ && !children_[at].actor) start(children_[at]);
    }
  }

  void start_next_due() {
    if (starting_ + stopping_ > 0 || to_start_.empty()) return;
    const auto next = *to_start_.begin();
    if (!pausing_.empty()) {
      const auto [first, last] =
          affected_by(options_.strategy, *pausing_.begin(), children_.size());
      if (first <= next && next < last) return;
    }
    start(children_[next]);
  }

  void pause_until(time_point end, child& one) {
    const auto at = position_of(one);
    to_start_.erase(at);
    pausing_.insert(at);
    one.timer = core_->events().at(
        end, [self = me(), at] { self.tell(&supervisor_actor::on_pause_over, at); });
  }

  /// Restarts the first child whose node is being drained, if it has somewhere else to go.
  void move_next() {
    if (!core_->nodes().has_nodes()) return;
    for (auto& one : children_) {
      if (one.state != phase::running || is_temporary(one) || !must_move(*one.node, *core_))
        continue;
      if (has_room_for(*one.node, *core_)) {
        restart_around(one, cancelled("its node is being drained"));
        return step();
      }
      waiting_for_room_ = core_->events().at(clock::now() + std::chrono::milliseconds{200},
                                             [self = me()] { self.tell(&supervisor_actor::step); });
    }
  }

  void stop(child& one) {
    to_stop_.erase(position_of(one));
    enter(phase::stopping, one);
    one.node->handle().hold_instead_of(one.actor);
    const auto patience = one.node->shutdown_timeout();
    if (patience <= duration{}) return send_exit(one.actor, caf::exit_reason::kill);
    if (one.node->record) one.node->record->is_being_stopped = true;
    send_exit(one.actor, caf::exit_reason::user_shutdown);
    one.timer = core_->events().at(later(clock::now(), patience),
                                   [self = me(), at = position_of(one), when = one.generation] {
                                     self.tell(&supervisor_actor::on_kill_due, at, when);
                                   });
  }

  void start(child& one) {
    const auto at = position_of(one);
    if (const auto until = one.node->next_look_for_last_worker()) {
      pause_until(*until, one);
      return me().tell(&supervisor_actor::step);
    }
    to_start_.erase(at);
    const auto ready = [self = me(), at, when = ++one.generation] {
      self.tell(&supervisor_actor::on_child_ready, at, when);
    };
    std::string why_not = "its function returned no actor";
    try {
      one.actor = spawn_child(one.node, ready);
    } catch (const std::exception& error) {
      why_not = std::string{"its function threw: "} + error.what();
    }
    if (!one.actor) {
      on_child_ended(one, reason_of({failure_kind::start_failed, why_not}), true, false);
      // Even without a backoff, other actors must get a turn on this thread.
      if (to_start_.contains(at)) pause_until(clock::now(), one);
      return me().tell(&supervisor_actor::step);
    }
    enter(phase::starting, one);
    positions_.emplace(one.actor.id(), at);
    address().binding().monitor(one.actor);
  }

  caf::actor spawn_child(const std::shared_ptr<const tree_node>& node,
                         const std::function<void()>& ready) const {
    const auto spawn_worker = [&](const child_recipe::worker& worker) {
      server_plan plan{.wanted = worker.wanted, .options = worker.options, .child = node->record};
      plan.options.shutdown_timeout = std::max(node->shutdown_timeout(), duration{});
      plan.on_ready = [ready](const result<void>& started) {
        if (started) ready();
      };
      node->record->is_being_stopped = false;
      return spawn_server(core_, std::move(plan));
    };
    const auto spawn_actor = [&](const child_recipe::actor& spawn) {
      auto actor = spawn();
      if (actor) ready();
      return actor;
    };
    const auto spawn_branch = [&](const child_recipe::branch& /*branch*/) {
      return spawn_supervisor(core_, node, ready);
    };
    return std::visit(overloaded{spawn_worker, spawn_actor, spawn_branch}, node->spec.start->what);
  }

  void enter(phase next, child& one) {
    const auto last = std::exchange(one.state, next);
    if (last == phase::starting) --starting_;
    if (last == phase::stopping) --stopping_;
    if (next == phase::starting) ++starting_;
    if (next == phase::stopping) ++stopping_;
  }

  void forget_actor(child& one) {
    const auto [first, last] = positions_.equal_range(one.actor.id());
    positions_.erase(
        std::find_if(first, last, [&](auto& entry) { return entry.second == position_of(one); }));
    one.actor = nullptr;
    one.timer.reset();
    enter(phase::absent, one);
  }

  static bool is_temporary(const child& one) {
    return one.node->spec.restart == restart::temporary;
  }
  std::size_t position_of(const child& one) const {
    return static_cast<std::size_t>(&one - children_.data());
  }
  actor_of<supervisor_actor> me() const { return actor_of<supervisor_actor>{address()}; }

  std::shared_ptr<runtime_core> core_;
  std::shared_ptr<const tree_node> node_;
  supervisor_options options_;
  std::function<void()> on_ready_;
  std::vector<child> children_;
  /// Actors of different nodes may share an id.
  std::unordered_multimap<actor_id, std::size_t> positions_;
  std::set<std::size_t> to_stop_;
  std::set<std::size_t> to_start_;
  /// The children that will be due to start when their timer fires.
  std::set<std::size_t> pausing_;
  std::size_t starting_ = 0;
  std::size_t stopping_ = 0;
  recent_restarts restarts_;
  std::set<std::weak_ptr<node_link>, std::owner_less<>> counted_losses_;
  reactor::timer waiting_for_room_;
  std::shared_ptr<void> watching_nodes_;
  bool all_started_once_ = false;
  std::optional<caf::error> ending_;
};

}  // namespace

caf::actor spawn_supervisor(const std::shared_ptr<runtime_core>& core,
                            std::shared_ptr<const tree_node> node, std::function<void()> on_ready) {
  return spawn_for_application(core->actors(), std::make_unique<supervisor_actor>(
                                                   core, std::move(node), std::move(on_ready)));
}

}  // namespace bulkhead::internal

#include <map>
#include <ranges>
#include <set>
#include <unordered_map>

#include "actors/supervise/draining.hpp"
#include "actors/supervise/tree.hpp"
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
      children_.emplace_hint(children_.end(), one->id, child{one});
      to_start_.insert(to_start_.end(), one->id);
    }
  }

  /// Children are left only if the root was killed, or the runtime is going.
  ~supervisor_actor() override {
    for (const auto& [id, one] : std::views::reverse(children_)) {
      const bool has_been_asked = one.state == phase::stopping;
      send_exit(one.actor,
                has_been_asked ? caf::exit_reason::kill : caf::exit_reason::user_shutdown);
    }
    if (node_->handle_actor) return;
    const auto reason = ending_.value_or(reason_of(cancelled("its supervisor was ended")));
    node_->for_handles([&](child_handle& handle) { handle.end(reason); });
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
    if (!node_->handle_actor) return actor_state::on_kill();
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

  void on_message(caf::message& /*content*/) override {
    auto& self = address().binding().self();
    auto& mail = *self.current_mailbox_element();
    if (!mail.mid.is_request()) return;
    refuse_mail(
        mail, self.ctrl(),
        invalid_request("a supervisor takes no requests; send them to one of its children"));
    mail.mid.mark_as_answered();
  }

  void on_down(actor_number who, const caf::error& reason) override {
    const auto found = child_of_actor_.find(who);
    if (found == child_of_actor_.end()) return;
    auto& one = children_.at(found->second);
    child_of_actor_.erase(found);
    const bool was_starting = one.state == phase::starting;
    // An `as_actor` child counts as started at once, so only its verdict tells that it never ran.
    const auto verdict = verdict_in(reason);
    if (!was_starting && (!verdict || verdict->kind != failure_kind::start_failed)) {
      one.restarts_since_it_ran = 0;
    }
    const bool was_stopped = to_stop_.erase(one.node->id) > 0 || one.state == phase::stopping;
    one.actor = nullptr;
    one.timer.reset();
    enter(phase::absent, one);
    if (!was_stopped) {
      on_child_ended(one, reason, was_starting, is_callers_kill(reason, who));
    } else if (is_temporary(one) && !ending_) {
      // Once more, because a branch puts its children's handles on hold as it stops them.
      retire_with_sibling(one);
    }
    step();
  }

 private:
  enum class phase : std::uint8_t { absent, starting, running, stopping };

  struct child {
    std::shared_ptr<const tree_node> node;
    caf::actor actor{};
    phase state = phase::absent;
    /// Counts its starts, so that a late message about an earlier start is ignored.
    std::uint64_t generation = 0;
    /// Ends a pause, or kills a child that is slow to stop.
    reactor::timer timer{};
    recent_restarts restarts{};
    std::size_t restarts_since_it_ran = 0;
  };

  /// Null if the child is gone, or has been started again.
  child* find(child_id id, std::uint64_t generation) {
    const auto found = children_.find(id);
    return found != children_.end() && found->second.generation == generation ? &found->second
                                                                              : nullptr;
  }

  void on_child_ready(child_id id, std::uint64_t generation) {
    auto* one = find(id, generation);
    if (one == nullptr || one->state != phase::starting) return;
    enter(phase::running, *one);
    if (!to_stop_.contains(id)) one->node->handle().point_to(one->actor);
    step();
  }

  void on_pause_over(child_id id) {
    if (pausing_.erase(id) > 0) to_start_.insert(id);
    step();
  }

  void on_kill_due(child_id id, std::uint64_t generation) {
    if (const auto* one = find(id, generation)) send_exit(one->actor, caf::exit_reason::kill);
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
    const bool was_lost = cause.kind == failure_kind::node_lost && one.node->record;
    const auto lost_node = was_lost ? one.node->record->location.copy().agent : nullptr;
    if (const auto excess = limit_.count(options_, now, ++one.restarts_since_it_ran, lost_node)) {
      return end_with(
          reason_of(blaming(failure_kind::restart_limit_exceeded, one, *excess, cause)));
    }
    restart_around(one, cause);
    if (options_.backoff == duration{}) return;
    const auto count =
        std::max(one.restarts.add(now, options_.restart_period), one.restarts_since_it_ran);
    pause_until(later(now, backoff_before(options_, count)), one);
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
    const auto [first, last] = affected_by(options_.strategy, ended.node->id);
    for (auto& [id, one] :
         std::ranges::subrange{children_.lower_bound(first), children_.upper_bound(last)}) {
      // The children after one that is waiting to start are waiting too.
      if (to_start_.contains(id) || pausing_.contains(id)) break;
      if (one.actor && one.state != phase::stopping) to_stop_.insert(id);
      if (!is_temporary(one)) {
        to_start_.insert(id);
        one.node->for_handles(&child_handle::hold);
      } else if (one.actor) {
        retire_with_sibling(one);
      }
    }
    const auto* worker = ended.node->as<child_recipe::worker>();
    core_->reports().announce({worker_event_kind::restarted, ended.node->path,
                               worker != nullptr ? worker->options.trace : nlohmann::json{},
                               cause});
  }

  /// The child will not be started again, so its mail is answered with `why`.
  static void retire(const child& one, const failure& why) {
    one.node->for_handles([&](child_handle& handle) { handle.refuse(why); });
  }

  static void retire_with_sibling(const child& one) {
    retire(one, cancelled("it is temporary, and a sibling was restarted"));
  }

  void end_with(const caf::error& reason) {
    if (ending_) return;
    ending_ = reason;
    to_start_.clear();
    pausing_.clear();
    for (const auto& [id, one] : children_) {
      if (one.actor && one.state != phase::stopping) to_stop_.insert(id);
    }
  }

  void step() {
    if (stopping_ == 0 && !to_stop_.empty()) stop(children_.at(*to_stop_.rbegin()));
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
    for (const auto id : std::vector(to_start_.begin(), to_start_.end())) {
      if (auto& one = children_.at(id); !ending_ && !one.actor) start(one);
    }
  }

  void start_next_due() {
    if (starting_ + stopping_ > 0 || to_start_.empty()) return;
    const auto next = *to_start_.begin();
    if (!pausing_.empty()) {
      const auto [first, last] = affected_by(options_.strategy, *pausing_.begin());
      if (first <= next && next <= last) return;
    }
    start(children_.at(next));
  }

  void pause_until(time_point end, child& one) {
    const auto id = one.node->id;
    to_start_.erase(id);
    pausing_.insert(id);
    one.timer = core_->events().at(
        end, [self = me(), id] { self.tell(&supervisor_actor::on_pause_over, id); });
  }

  /// Restarts the first child whose node is being drained, if it has somewhere else to go.
  void move_next() {
    if (!core_->nodes().has_nodes()) return;
    for (auto& [id, one] : children_) {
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
    to_stop_.erase(one.node->id);
    enter(phase::stopping, one);
    one.node->handle().hold_instead_of(one.actor);
    const auto grace = one.node->shutdown_timeout();
    if (grace <= duration{}) return send_exit(one.actor, caf::exit_reason::kill);
    if (one.node->record) one.node->record->is_being_stopped = true;
    send_exit(one.actor, caf::exit_reason::user_shutdown);
    one.timer = core_->events().at(later(clock::now(), grace),
                                   [self = me(), id = one.node->id, when = one.generation] {
                                     self.tell(&supervisor_actor::on_kill_due, id, when);
                                   });
  }

  void start(child& one) {
    const auto id = one.node->id;
    if (const auto until = one.node->next_look_for_last_worker()) {
      pause_until(*until, one);
      return me().tell(&supervisor_actor::step);
    }
    to_start_.erase(id);
    const auto ready = [self = me(), id, when = ++one.generation] {
      self.tell(&supervisor_actor::on_child_ready, id, when);
    };
    std::string why_not = "its function returned no actor";
    try {
      one.actor = spawn_child(core_, one.node, ready);
    } catch (const std::exception& error) {
      why_not = std::string{"its function threw: "} + error.what();
    }
    if (!one.actor) {
      on_child_ended(one, reason_of({failure_kind::start_failed, why_not}), true, false);
      // Even without a backoff, other actors must get a turn on this thread.
      if (to_start_.contains(id)) pause_until(clock::now(), one);
      return me().tell(&supervisor_actor::step);
    }
    enter(phase::starting, one);
    child_of_actor_.emplace(one.actor.id(), id);
    address().binding().monitor(one.actor);
  }

  void enter(phase next, child& one) {
    const auto last = std::exchange(one.state, next);
    if (last == phase::starting) --starting_;
    if (last == phase::stopping) --stopping_;
    if (next == phase::starting) ++starting_;
    if (next == phase::stopping) ++stopping_;
  }

  static bool is_temporary(const child& one) {
    return one.node->spec.restart == restart::temporary;
  }
  actor_of<supervisor_actor> me() const { return actor_of<supervisor_actor>{address()}; }

  std::shared_ptr<runtime_core> core_;
  std::shared_ptr<const tree_node> node_;
  supervisor_options options_;
  std::function<void()> on_ready_;
  std::map<child_id, child> children_;
  /// Actors of different nodes may share an id.
  std::unordered_multimap<actor_number, child_id> child_of_actor_;
  std::set<child_id> to_stop_;
  std::set<child_id> to_start_;
  /// The children that will be due to start when their timer fires.
  std::set<child_id> pausing_;
  /// How many children are in these two phases.
  std::size_t starting_ = 0;
  std::size_t stopping_ = 0;
  restart_limit limit_;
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

#include "actors/supervise/supervisor_actor.hpp"

#include <deque>
#include <ranges>
#include <set>

#include "actors/embed/plain_request.hpp"
#include "actors/embed/server.hpp"
#include "actors/supervise/policy.hpp"
#include "libcore/base/overloaded.hpp"
#include "libcore/values/cause.hpp"

namespace bulkhead::internal {
namespace {

using detail::child_recipe;

constexpr duration default_shutdown_timeout = std::chrono::seconds{5};

/// Messages only mark children as due to stop or to start. `step` then does one thing at a time:
/// stops from the last child backwards, and starts from the first one on.
class supervisor_actor final : public actor_state {
 public:
  supervisor_actor(std::shared_ptr<engine> host, std::shared_ptr<const tree_node> node,
                   std::function<void()> on_ready)
      : host_{std::move(host)},
        node_{std::move(node)},
        options_{std::get<child_recipe::branch>(node_->spec.start->what).options},
        on_ready_{std::move(on_ready)} {
    for (const auto& one : node_->children) children_.push_back({one});
  }

  /// Children are left only if this actor was killed, or the runtime is going.
  ~supervisor_actor() override {
    for (const auto& one : std::views::reverse(children_)) {
      if (one.actor) send_exit(one.actor, caf::exit_reason::user_shutdown);
    }
    if (node_->stable) return;
    const auto reason = ending_.value_or(reason_of(cancelled("its supervisor was ended")));
    node_->for_descendants([&](const tree_node& below) { below.handle().end(reason); });
  }

  void on_start() override {
    watching_nodes_ = host_->nodes().watch([self = me()] { self.tell(&supervisor_actor::step); });
    step();
  }

  void on_exit(const caf::error& reason) override {
    end_with(reason);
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
    const auto found = std::ranges::find_if(
        children_, [&](const child& one) { return one.actor && one.actor.id() == who; });
    if (found == children_.end()) return;
    found->actor = nullptr;
    found->kill_timer.reset();
    if (found->state == phase::stopping || found->due_to_stop) {
      found->state = phase::absent;
      found->due_to_stop = false;
    } else {
      on_child_ended(*found, reason);
    }
    step();
  }

 private:
  enum class phase : std::uint8_t { absent, starting, running, stopping };

  struct child {
    std::shared_ptr<const tree_node> node;
    caf::actor actor{};
    phase state = phase::absent;
    bool due_to_start = true;
    bool due_to_stop = false;
    /// Counts starts, so that news of an earlier one is recognized.
    std::uint64_t generation = 0;
    reactor::timer kill_timer{};
  };

  void on_child_ready(std::size_t position, std::uint64_t generation) {
    auto& one = children_[position];
    if (one.generation != generation || one.state != phase::starting) return;
    one.state = phase::running;
    if (!one.due_to_stop) one.node->handle().point_to(one.actor);
    step();
  }

  void on_backoff_over() {
    backoff_.reset();
    step();
  }

  void on_kill_due(std::size_t position, std::uint64_t generation) {
    const auto& one = children_[position];
    if (one.generation == generation && one.actor) send_exit(one.actor, caf::exit_reason::kill);
  }

  void on_child_ended(child& one, const caf::error& reason) {
    const bool was_starting = std::exchange(one.state, phase::absent) == phase::starting;
    if (host_->is_gone()) return end_with(reason_of(cancelled("its supervisor was ended")));
    const auto cause = explain_exit(reason, failure_kind::runtime_error, "it exited");
    if (was_starting && !all_started_once_) {
      return end_with(reason_of(blaming(failure_kind::start_failed, one, "did not start", cause)));
    }
    const bool expected = is_normal(reason) || reason == caf::exit_reason::user_shutdown;
    if (!is_restarted(one.node->spec.restart, expected && !was_starting)) return retire(one, cause);

    const auto now = clock::now();
    while (!restarts_.empty() && now - restarts_.front() >= options_.restart_period) {
      restarts_.pop_front();
    }
    if (is_new_failure(one, cause)) restarts_.push_back(now);
    if (restarts_.size() > options_.max_restarts) {
      const auto what = "needed more than " + std::to_string(options_.max_restarts) +
                        " restarts in " + format_duration(options_.restart_period);
      return end_with(reason_of(blaming(failure_kind::restart_limit_exceeded, one, what, cause)));
    }
    restart_around(one, cause);
    if (const auto pause = backoff_before(options_, restarts_.size()); pause > duration{}) {
      backoff_ = host_->events().at(
          later(now, pause), [self = me()] { self.tell(&supervisor_actor::on_backoff_over); });
    }
  }

  /// The children that were lost with one node count as one failure.
  bool is_new_failure(const child& one, const failure& cause) {
    std::erase_if(counted_losses_, [](const auto& agent) { return agent.expired(); });
    const auto agent = one.node->worker->get().agent;
    return cause.kind != failure_kind::node_lost || !agent || counted_losses_.insert(agent).second;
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
    for (auto& one : children_) {
      if (!is_affected(options_.strategy, position_of(ended), position_of(one))) continue;
      if (one.actor && one.state != phase::stopping) one.due_to_stop = true;
      if (one.node->spec.restart != restart::temporary) {
        one.due_to_start = true;
        for_handles_of(one, [](child_handle& handle) { handle.hold(); });
      } else if (one.actor) {
        retire(one, cancelled("it is temporary, and a sibling was restarted"));
      }
    }
    const auto* worker = std::get_if<child_recipe::worker>(&ended.node->spec.start->what);
    host_->announce({worker_event_kind::restarted, ended.node->path,
                     worker != nullptr ? worker->options.trace : nlohmann::json{}, cause});
  }

  static void retire(const child& one, const failure& why) {
    for_handles_of(one, [&](child_handle& handle) { handle.refuse(why); });
  }

  static void for_handles_of(const child& one, const std::function<void(child_handle&)>& visit) {
    visit(one.node->handle());
    one.node->for_descendants([&](const tree_node& below) { visit(below.handle()); });
  }

  void end_with(const caf::error& reason) {
    if (ending_) return;
    ending_ = reason;
    for (auto& one : children_) {
      one.due_to_start = false;
      one.due_to_stop = one.actor && one.state != phase::stopping;
    }
  }

  void step() {
    if (std::ranges::count(children_, phase::stopping, &child::state) > 0) return;
    for (auto& one : std::views::reverse(children_)) {
      if (one.due_to_stop) return stop(one);
    }
    if (ending_) return address().binding().quit(*ending_);
    if (backoff_ || std::ranges::count(children_, phase::starting, &child::state) > 0) return;
    if (std::ranges::any_of(children_, &child::due_to_start)) return start_next();
    all_started_once_ = true;
    if (on_ready_) std::exchange(on_ready_, nullptr)();
    move_next();
  }

  /// A child waits until its last worker must be dead, which a lost node cannot confirm.
  void start_next() {
    constexpr duration look_again_after = std::chrono::milliseconds{20};
    const auto now = clock::now();
    auto next_look = never;
    for (auto& one : children_) {
      if (!one.due_to_start) continue;
      const auto gone_by = one.node->worker->get().gone_by();
      if (gone_by <= now) return start(one);
      next_look = std::min(next_look, gone_by == never ? now + look_again_after : gone_by);
      if (options_.strategy != strategy::one_for_one) break;
    }
    waiting_ = host_->events().at(next_look, [self = me()] { self.tell(&supervisor_actor::step); });
  }

  /// Restarts the first child whose node is being drained, if it has somewhere else to go.
  void move_next() {
    if (!host_->nodes().has_nodes()) return;
    for (auto& one : children_) {
      const auto* worker = std::get_if<child_recipe::worker>(&one.node->spec.start->what);
      if (worker == nullptr || one.state != phase::running ||
          one.node->spec.restart == restart::temporary) {
        continue;
      }
      const auto agent = one.node->worker->get().agent;
      const bool must_stay = worker->options.isolation == isolation::in_process;
      if (agent ? !agent->is_draining : must_stay || host_->nodes().has_local()) continue;
      const auto elsewhere = host_->nodes().look(worker->options.on, clock::now());
      if (elsewhere.usable.empty() && !elsewhere.has_local) continue;
      one.node->worker->is_moving = true;
      restart_around(one, cancelled("its node is being drained"));
      return step();
    }
  }

  void stop(child& one) {
    one.due_to_stop = false;
    one.state = phase::stopping;
    one.node->handle().hold_instead_of(one.actor);
    send_exit(one.actor, caf::exit_reason::user_shutdown);
    const auto& spec = one.node->spec;
    const bool is_branch = std::holds_alternative<child_recipe::branch>(spec.start->what);
    const auto patience =
        spec.shutdown_timeout.value_or(is_branch ? duration::max() : default_shutdown_timeout);
    one.kill_timer = host_->events().at(
        later(clock::now(), patience), [self = me(), at = position_of(one), when = one.generation] {
          self.tell(&supervisor_actor::on_kill_due, at, when);
        });
  }

  void start(child& one) {
    one.due_to_start = false;
    one.state = phase::starting;
    one.node->worker->is_moving = false;
    const auto ready = [self = me(), at = position_of(one), when = ++one.generation] {
      self.tell(&supervisor_actor::on_child_ready, at, when);
    };
    std::string why_not = "its function returned no actor";
    try {
      one.actor = spawn_child(one.node, ready);
    } catch (const std::exception& error) {
      why_not = std::string{"its function threw: "} + error.what();
    }
    if (one.actor) return address().binding().monitor(one.actor);
    on_child_ended(one, reason_of({failure_kind::start_failed, why_not}));
    me().tell(&supervisor_actor::step);
  }

  caf::actor spawn_child(const std::shared_ptr<const tree_node>& node,
                         const std::function<void()>& ready) const {
    return std::visit(overloaded{[&](const child_recipe::worker& worker) {
                                   const auto on_ready = [ready](const result<void>& started) {
                                     if (started) ready();
                                   };
                                   return spawn_server(host_, {.wanted = worker.wanted,
                                                               .options = worker.options,
                                                               .on_ready = on_ready,
                                                               .tracked = node->worker});
                                 },
                                 [&](const std::function<caf::actor()>& spawn) {
                                   auto actor = spawn();
                                   if (actor) ready();
                                   return actor;
                                 },
                                 [&](const child_recipe::branch&) {
                                   return spawn_supervisor(host_, node, ready);
                                 }},
                      node->spec.start->what);
  }

  std::size_t position_of(const child& one) const {
    return static_cast<std::size_t>(&one - children_.data());
  }
  actor_of<supervisor_actor> me() const { return actor_of<supervisor_actor>{address()}; }

  std::shared_ptr<engine> host_;
  std::shared_ptr<const tree_node> node_;
  supervisor_options options_;
  std::function<void()> on_ready_;
  std::vector<child> children_;
  std::deque<time_point> restarts_;
  std::set<std::weak_ptr<node_link>, std::owner_less<>> counted_losses_;
  reactor::timer backoff_;
  reactor::timer waiting_;
  std::shared_ptr<void> watching_nodes_;
  bool all_started_once_ = false;
  std::optional<caf::error> ending_;
};

}  // namespace

caf::actor spawn_supervisor(const std::shared_ptr<engine>& host,
                            std::shared_ptr<const tree_node> node, std::function<void()> on_ready) {
  return spawn_for_application(host->actors(), std::make_unique<supervisor_actor>(
                                                   host, std::move(node), std::move(on_ready)));
}

}  // namespace bulkhead::internal

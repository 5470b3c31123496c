#pragma once

#include <map>
#include <set>
#include <unordered_map>

#include "actors/supervise/tree.hpp"

namespace bulkhead::internal {

/// A change that the application wants made to a running tree. It goes down from the root.
struct tree_order {
  enum class verb : std::uint8_t { start_child, stop_child, restart_child, delete_child, stop };
  /// Gets the child's address, if the child has one.
  using promise = pending_answer<actor_address>::promise;

  /// Nobody waits for its answer.
  static tree_order to_stop() { return {verb::stop, {}, promise{{}}}; }

  verb what;
  /// From the root. For `start_child` it is that of the new child.
  std::string path;
  promise done;
  child_spec spec{};
  /// It has waited long enough for the tree's first start.
  bool is_overdue = false;
};

failure no_such_child(std::string_view path);

/// Messages only mark children as due to stop or to start, and `step` acts on the marks. It stops
/// one child at a time, from the last one backwards, and starts them from the first one on.
/// supervisor_orders.cpp has the part that carries out a `tree_order`.
class supervisor_actor final : public actor_state {
 public:
  /// Spawns one for a branch or a group. It is ready once all its children have started. Null if
  /// the runtime is gone.
  static caf::actor spawn(const std::shared_ptr<runtime_core>& core, const node_ptr& node,
                          std::function<void()> on_ready);

  supervisor_actor(std::shared_ptr<runtime_core> core, node_ptr node,
                   std::function<void()> on_ready);
  ~supervisor_actor() override;

  void on_start() override;
  void on_exit(const caf::error& reason) override;
  void on_kill() override;
  void on_message(caf::message& content) override;
  void on_down(actor_number who, const caf::error& reason) override;
  void on_order(tree_order order);

 private:
  enum class phase : std::uint8_t { absent, starting, running, stopping };

  struct child {
    node_ptr node;
    caf::actor actor{};
    phase state = phase::absent;
    /// Counts its starts, so that a late message about an earlier start is ignored.
    std::uint64_t generation = 0;
    /// Ends a pause, or kills a child that is slow to stop.
    reactor::timer timer{};
    recent_restarts restarts{};
    std::size_t restarts_since_it_ran = 0;
    bool has_run = false;
    /// It is part of the tree only once it has started.
    bool is_on_trial = false;
    /// The orders that wait for its start, for its end, and to be passed on to it.
    std::vector<tree_order::promise> awaiting_start{};
    std::vector<tree_order::promise> awaiting_end{};
    std::vector<tree_order> for_successor{};
  };

  // In supervisor_actor.cpp.
  /// Null if the child is gone, or has been started again.
  child* find(child_id id, std::uint64_t generation);
  void on_child_ready(child_id id, std::uint64_t generation);
  void on_pause_over(child_id id);
  void on_kill_due(child_id id, std::uint64_t generation);
  /// These three may remove `one`.
  void on_child_ended(child& one, const caf::error& reason, bool was_starting, bool is_blameless);
  void retire(child& one, const failure& why);
  void start(child& one);
  void restart_after_failure(child& one, const failure& cause);
  void restart_around(child& ended, const failure& cause);
  void announce_restart(const child& one, const std::optional<failure>& cause) const;
  bool is_last_significant(const child& ended) const;
  void end_with(const caf::error& reason);
  void refuse_if_final(const child& one) const;
  failure why_it_ends() const;
  void finish();
  void step();
  void start_all_due();
  void start_next_due();
  void pause_until(time_point end, child& one);
  void move_next();
  void stop(child& one);
  void enter(phase next, child& one);
  bool is_due(child_id id) const { return to_start_.contains(id) || pausing_.contains(id); }
  actor_of<supervisor_actor> me() const { return actor_of<supervisor_actor>{address()}; }

  // In supervisor_orders.cpp.
  void carry_out(tree_order order);
  void carry_out_early_orders();
  void pass_down(child& branch, tree_order order);
  void start_child(tree_order order);
  void stop_child(child& one, tree_order::promise done);
  void restart_child(child& one, tree_order::promise done);
  void delete_child(child& one, tree_order::promise done);
  /// Takes the child out of the tree.
  void remove(child& one, const failure& why);
  static void answer(std::vector<tree_order::promise>& all, const result<actor_address>& outcome);
  static failure stopped_on_request();

  const std::shared_ptr<runtime_core> core_;
  const node_ptr node_;
  const bool is_group_ = node_->as<child_recipe::group>() != nullptr;
  const supervisor_options options_;
  std::function<void()> on_ready_;
  std::map<child_id, child> children_;
  /// Actors of different nodes may share an id.
  std::unordered_multimap<actor_number, child_id> child_of_actor_;
  std::set<child_id> to_stop_;
  std::set<child_id> to_start_;
  /// The children that will be due to start when their timer fires.
  std::set<child_id> pausing_;
  /// How many children are in these two phases, and how many have run.
  std::size_t starting_ = 0;
  std::size_t stopping_ = 0;
  std::size_t have_run_ = 0;
  restart_limit limit_;
  reactor::timer waiting_for_room_;
  std::shared_ptr<void> watching_nodes_;
  bool all_started_once_ = false;
  /// They have come before that, and wait for it until the timer fires.
  std::vector<tree_order> early_orders_;
  reactor::timer early_orders_due_;
  std::optional<caf::error> ending_;
  bool has_finished_ = false;
};

}  // namespace bulkhead::internal

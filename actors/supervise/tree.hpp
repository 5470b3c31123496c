#pragma once

#include <map>
#include <memory>
#include <vector>

#include "actors/pool/worker_location.hpp"
#include "actors/supervise/child_handle.hpp"
#include "actors/supervise/policy.hpp"
#include "actors/supervise/recipes.hpp"

namespace bulkhead::internal {

class tree_node;
using node_ptr = std::shared_ptr<tree_node>;

/// One entry of a supervision tree. It outlives the actors that are started for it, and their
/// supervisors. Only its supervisor of the moment changes it, and any thread may read it.
class tree_node : public std::enable_shared_from_this<tree_node> {
 public:
  /// Makes the node and all below it, with their handles and their records in the router. The
  /// root's path is empty.
  static result<node_ptr> lay_out(runtime_core& core, const child_spec& spec, std::string path);

  tree_node(std::shared_ptr<internal::router> router, child_spec spec, std::string path);

  /// Null if the child is of another kind.
  template <class Kind>
  const Kind* as() const {
    return std::get_if<Kind>(&spec.start->what);
  }
  /// The recipe of an `as_actor` or `as_command`, with its closures. Null after `end`.
  child_start whole_start() const { return whole_start_.copy(); }
  bool is_root() const { return path.empty(); }
  /// The options of a worker, or of a group's members. Otherwise null.
  const worker_options* options_of_workers() const;
  /// The time from `user_shutdown` to `kill`.
  duration shutdown_timeout() const;

  /// Null for the root.
  const caf::actor& handle_actor() const { return handle_; }
  child_handle& handle() const;
  /// Null unless an `actor_ref` reaches the child.
  const actor_terms* terms() const { return setup_ ? &setup_->terms : nullptr; }
  /// Null unless the child is a worker.
  const std::shared_ptr<child_record>& record() const { return record_; }

  /// In the order of their ids.
  std::vector<node_ptr> children() const;
  /// Null if there is none at this path, which starts here. A group's members have no paths.
  node_ptr find(std::string_view below) const;
  std::string path_of(const std::string& name) const {
    return is_root() ? name : path + '/' + name;
  }
  void add(const node_ptr& child);
  void remove(const tree_node& child);

  /// Gives the child its record in the router and its name, unless it has them.
  result<void> enrol() const;
  // These three also act on all the nodes below.
  /// Keeps messages until there is a child again. It leaves out the children that were stopped.
  void hold();
  /// The child will not be started again, so its messages are answered with `why`.
  void retire(const failure& why);
  /// The child leaves the tree, or the tree has ended.
  void end(const caf::error& reason);

  child_info info() const { return info_.copy(); }
  void set_state(child_state next);
  /// Returns whether it is the first.
  bool note_start();
  void note_failure(const failure& why);

  const child_id id;
  /// Its recipe lacks the application's closures. Those must not live as long as a `supervisor`.
  const child_spec spec;
  /// From the root, with slashes.
  const std::string path;

  /// It was added by `start_child`.
  std::atomic<bool> is_dynamic = false;
  /// By `stop_child`. It stays so when its siblings or its supervisor are restarted. For the root:
  /// the tree has ended.
  std::atomic<bool> is_stopped = false;
  /// It is being stopped, and no successor will serve what is queued for it or below it.
  std::atomic<bool> ends_for_good = false;
  /// For a branch or a group: its latest supervisor.
  guarded<any_actor> supervisor;
  /// Of its latest worker or program.
  guarded<worker_location> location;

 private:
  result<void> prepare(runtime_core& core, caf::actor_system& system, const tree_node* parent);
  result<void> prepare_router(const runtime_core& core, const tree_node* parent);
  std::vector<child_spec> take_specs_below();

  const std::shared_ptr<internal::router> router_;
  // These three are set by `prepare`.
  caf::actor handle_;
  std::optional<actor_setup> setup_;
  std::shared_ptr<child_record> record_;

  mutable guarded<std::map<std::string, node_ptr, std::less<>>> children_;
  guarded<child_start> whole_start_;
  guarded<child_info> info_;
  std::atomic<bool> has_left_ = false;
  std::atomic<bool> has_started_ = false;
};

/// The verdict in a supervisor's exit reason. Nothing after an orderly end.
std::optional<failure> verdict_of_supervisor(const caf::error& reason);

}  // namespace bulkhead::internal

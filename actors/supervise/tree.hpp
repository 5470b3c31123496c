#pragma once

#include <functional>
#include <memory>
#include <variant>
#include <vector>

#include <bulkhead/supervisor.hpp>

#include "actors/embed/server.hpp"
#include "actors/supervise/child_handle.hpp"
#include "actors/supervise/policy.hpp"

namespace bulkhead::detail {

struct child_recipe {
  struct worker {
    recipe wanted;
    worker_options options;
  };
  struct branch {
    supervisor_options options;
    std::vector<child_spec> children;
  };
  using actor = std::function<caf::actor()>;
  std::variant<worker, actor, branch> what;
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {

/// One entry of a supervision tree. It outlives the actors that are started for it, and their
/// supervisors.
struct tree_node {
  child_id id;
  child_spec spec;
  /// From the root, with slashes.
  std::string path;
  /// The `child_handle`. Null for the root.
  caf::actor handle_actor{};
  std::vector<std::shared_ptr<const tree_node>> children{};
  /// Null unless the child is a worker.
  std::shared_ptr<child_record> record{};

  /// Null if the child is of another kind.
  template <class Kind>
  const Kind* as() const {
    return std::get_if<Kind>(&spec.start->what);
  }

  /// The time from `user_shutdown` to `kill`.
  duration shutdown_timeout() const;

  /// A child must not start while its last worker may still be alive, as on a lost node. Returns
  /// when to ask again, or nothing once that worker must be dead.
  std::optional<time_point> next_look_for_last_worker() const;

  child_handle& handle() const {
    return static_cast<child_handle&>(*caf::actor_cast<caf::abstract_actor*>(handle_actor));
  }

  /// Visits its own handle and all those below it.
  void for_handles(const std::function<void(child_handle&)>& visit) const {
    if (handle_actor) visit(handle());
    for (const auto& child : children) child->for_handles(visit);
  }
};

/// Spawns an actor for `node`, and calls `on_ready` once that counts as started. Null if there is
/// no actor. Passes on what the function of an `as_actor` throws.
caf::actor spawn_child(const std::shared_ptr<runtime_core>& core,
                       const std::shared_ptr<const tree_node>& node,
                       const std::function<void()>& on_ready);

/// `spawn_child` for a branch. It is ready once all its children have started.
caf::actor spawn_supervisor(const std::shared_ptr<runtime_core>& core,
                            std::shared_ptr<const tree_node> node, std::function<void()> on_ready);

}  // namespace bulkhead::internal

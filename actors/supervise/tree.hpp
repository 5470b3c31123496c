#pragma once

#include <functional>
#include <memory>
#include <variant>
#include <vector>

#include <bulkhead/supervisor.hpp>

#include "actors/embed/server.hpp"
#include "actors/supervise/child_handle.hpp"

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

/// A place in a supervision tree. It outlives the children that fill it, and their supervisors.
struct tree_node {
  child_spec spec;
  /// From the root, with slashes.
  std::string path;
  /// Null for the root.
  caf::actor stable{};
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

  /// A child must not start while its last worker may be alive, which a lost node cannot deny.
  /// Nothing once that worker must be dead.
  std::optional<time_point> next_look_for_last_worker() const;

  child_handle& handle() const {
    return static_cast<child_handle&>(*caf::actor_cast<caf::abstract_actor*>(stable));
  }

  /// Visits every node below this one.
  void for_descendants(const std::function<void(const tree_node&)>& visit) const {
    for (const auto& child : children) {
      visit(*child);
      child->for_descendants(visit);
    }
  }
};

}  // namespace bulkhead::internal

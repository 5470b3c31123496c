#pragma once

#include <functional>
#include <memory>
#include <variant>
#include <vector>

#include <bulkhead/supervisor.hpp>

#include "actors/embed/whereabouts.hpp"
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
  std::variant<worker, std::function<caf::actor()>, branch> what;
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
  std::shared_ptr<whereabouts> worker = std::make_shared<whereabouts>();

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

#pragma once

#include <functional>
#include <variant>
#include <vector>

#include <bulkhead/supervisor.hpp>

namespace bulkhead::detail {

struct child_recipe {
  struct worker {
    recipe wanted;
    worker_options options;
    /// For a member of `spawn_group`, whose caller waits for the first start as one of `spawn`
    /// does.
    bool is_awaited_at_first = false;
  };
  /// A supervisor of `size` members, with rules of its own.
  struct group {
    worker member;
    std::size_t size;
  };
  struct program {
    command job;
    run_options options;
  };
  struct branch {
    supervisor_options options;
    std::vector<child_spec> children;
  };
  using actor = std::function<caf::actor()>;

  std::variant<worker, group, program, actor, branch> what;
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {

using detail::child_recipe;

/// The mistake in a supervisor's options or in any child below it, if there is one.
std::optional<failure> check_branch(const child_recipe::branch& branch);
/// The same for one child of a supervisor that has these options.
std::optional<failure> check_child(const child_spec& child, const supervisor_options& parent);

}  // namespace bulkhead::internal

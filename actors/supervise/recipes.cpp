// <bulkhead/child_spec.hpp>

#include "actors/supervise/recipes.hpp"

#include <set>

#include "actors/pool/shared_argument.hpp"
#include "libcore/decisions/verdict.hpp"
#include "libcore/wire/routing.hpp"

namespace bulkhead {

using namespace internal;

namespace {

/// The kernel has no more process ids than this by default.
constexpr std::size_t largest_group = 32768;

child_start start_of(auto recipe) {
  return std::make_shared<child_recipe>(child_recipe{std::move(recipe)});
}

std::optional<failure> check_recipe(const child_recipe& recipe) {
  if (const auto* below = std::get_if<child_recipe::branch>(&recipe.what)) {
    return check_branch(*below);
  }
  if (const auto* worker = std::get_if<child_recipe::worker>(&recipe.what)) {
    return check_name(worker->options.name);
  }
  const auto* group = std::get_if<child_recipe::group>(&recipe.what);
  if (group == nullptr || (group->size > 0 && group->size <= largest_group)) return std::nullopt;
  return invalid_request("a group cannot have " + std::to_string(group->size) +
                         " members; use 1 to " + std::to_string(largest_group));
}

}  // namespace

std::optional<failure> internal::check_child(const child_spec& child,
                                             const supervisor_options& parent) {
  if (child.name.empty() || child.name.find('/') != std::string::npos) {
    return invalid_request("'" + child.name + "' cannot name a child; use a word without '/'");
  }
  const auto mistake = [&](const std::string& what) {
    return invalid_request("the child '" + child.name + "' " + what);
  };
  if (!child.start) {
    return mistake("has no .start; use as_worker, as_group, as_command, as_actor or as_supervisor");
  }
  if (child.significant && child.restart == restart::permanent) {
    return mistake("is significant, but always restarted; make it transient or temporary");
  }
  if (child.significant && parent.auto_shutdown == auto_shutdown::never) {
    return mistake("is significant, but its supervisor never shuts down; set auto_shutdown");
  }
  return check_recipe(*child.start);
}

std::optional<failure> internal::check_branch(const child_recipe::branch& branch) {
  const auto& options = branch.options;
  if (options.restart_period <= duration{} || options.backoff < duration{}) {
    return invalid_request("a supervisor needs a positive restart_period and no negative backoff");
  }
  std::set<std::string_view> names;
  for (const auto& child : branch.children) {
    if (auto mistake = check_child(child, options)) return mistake;
    if (!names.insert(child.name).second) {
      return invalid_request("duplicate name: two children of one supervisor are called '" +
                             child.name + "'; rename one");
    }
  }
  return std::nullopt;
}

child_start detail::worker_start(recipe wanted, worker_options options) {
  return start_of(
      child_recipe::worker{with_shared_argument(std::move(wanted)), std::move(options)});
}

child_start detail::group_start(recipe wanted, std::size_t size, worker_options options) {
  return start_of(
      child_recipe::group{{with_shared_argument(std::move(wanted)), std::move(options)}, size});
}

child_start as_command(command program, run_options options) {
  return start_of(child_recipe::program{std::move(program), std::move(options)});
}

child_start as_actor(std::function<caf::actor()> spawn) {
  return spawn ? start_of(std::move(spawn)) : nullptr;
}

child_start as_supervisor(const supervisor_options& options, std::vector<child_spec> children) {
  return start_of(child_recipe::branch{options, std::move(children)});
}

}  // namespace bulkhead

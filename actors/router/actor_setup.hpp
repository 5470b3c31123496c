#pragma once

#include "actors/router/member_terms.hpp"

// What a keeper tells the router about a new actor. The router calls the functions in here on the
// reactor's thread, in order.
namespace bulkhead::internal {

struct group_setup {
  std::size_t size = 0;
  /// Has the members ended. It must lead to `router::on_group_end`, and may be called repeatedly.
  std::function<void(bool is_kill)> end{};
};

/// The keeper of one worker of a keyed actor.
struct key_keeper_hooks {
  /// It must lead to `router::on_key_vacated`.
  std::function<void()> start{};
  std::function<void(bool)> set_active{};
  std::function<void()> cancel_start{};
};

struct key_set_setup {
  /// All the options, encoded.
  std::string options{};
  /// No more of its keys than this can have a worker at once.
  std::size_t most_live = SIZE_MAX;
  /// Unlike the others, this is called under the router's mutex. It must start nothing.
  std::function<key_keeper_hooks(const actor_terms&)> new_keeper{};
};

struct actor_setup {
  /// For a set of keyed actors, these are the terms of each key.
  actor_terms terms{};
  /// The behaviour's.
  std::string name{};

  /// For a worker's child.
  std::optional<spawn_origin> origin{};
  std::function<void()> cancel_start{};
  /// For a supervisor's child.
  std::string path{};
  bool is_temporary = false;
  /// For a member of a group.
  actor_address member_of{};
  std::optional<group_setup> group{};
  std::optional<key_set_setup> keys{};
};

}  // namespace bulkhead::internal

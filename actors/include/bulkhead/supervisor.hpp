#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <typeindex>
#include <utility>
#include <vector>

#include <caf/actor.hpp>

#include <bulkhead/pool.hpp>
#include <bulkhead/supervisor_options.hpp>

namespace bulkhead {

struct child_spec;

namespace detail {
struct child_recipe;

struct supervised_child {
  caf::actor handle{};
  /// Null unless the child is a worker.
  std::shared_ptr<const entry> behaviour{};
  actor_address address{};
};
}  // namespace detail

/// How a supervisor starts one child. Made by `as_worker`, `as_actor` or `as_supervisor`.
using child_start = std::shared_ptr<const detail::child_recipe>;

struct child_spec {
  /// Unique among its siblings, not empty and without a slash.
  std::string name{};
  child_start start{};
  bulkhead::restart restart = bulkhead::restart::permanent;
  /// The time from `user_shutdown` to `kill`, in which a worker may finish its call and run its
  /// destructor. With 0 the child is killed at once. By default 5 s, or a worker's own
  /// `shutdown_timeout` if that is longer, and no limit for a supervisor.
  std::optional<std::chrono::nanoseconds> shutdown_timeout{};
};

namespace detail {
child_start worker_start(recipe wanted, worker_options options);
}  // namespace detail

/// A behaviour in a worker of its own, as from `spawn`. It counts as started once its constructor
/// has returned. Unless `options` say otherwise it waits for a slot, up to its `start_timeout`.
template <class T, class... As>
  requires(sizeof...(As) > 0)
child_start as_worker(const behaviour<T(As...)>& which, detail::given_for<As...> argument,
                      worker_options options = {}) {
  return detail::worker_start(
      detail::recipe_for<detail::given_for<As...>>(which, std::move(argument)), std::move(options));
}

template <class T, class A, detail::other_number<detail::given_for<A>> Number>
child_start as_worker(const behaviour<T(A)>& which, Number argument, worker_options options = {}) {
  return detail::worker_start(detail::recipe_from_number(which, argument), std::move(options));
}

template <class T>
child_start as_worker(const behaviour<T()>& which, worker_options options = {}) {
  return detail::worker_start(detail::recipe_for(which), std::move(options));
}

/// Any CAF actor. `spawn` is called in the supervisor for each start, and must not block.
child_start as_actor(std::function<caf::actor()> spawn);

/// Another supervisor. It counts as started once all its children are.
child_start as_supervisor(const supervisor_options& options, std::vector<child_spec> children);

/// The handles of a supervision tree. Copying or destroying them does not affect the tree, which
/// lives until it is sent an exit, gives up, or its runtime is destroyed.
class supervisor {
 public:
  /// The supervisor itself, to link to, monitor or send an exit to.
  const caf::actor& actor() const { return actor_; }

  /// A handle that stays valid across restarts, for "name" or "branch/name"; null if there is no
  /// such child. Messages, exits included, go to the current child; during a restart they wait.
  /// The successor of a dead worker serves the calls that the worker never began. The handle itself
  /// ends only with the whole tree.
  caf::actor child(std::string_view path) const;

  /// A reference to a child that is a worker of the class `T`. It stays valid across restarts, and
  /// the successor of a dead worker serves the messages that the worker never began.
  template <class T>
  result<actor_ref<T>> ref(std::string_view path) const {
    return detail::as_ref<T>(address_of(path, typeid(T)));
  }

 private:
  using handles = std::map<std::string, detail::supervised_child, std::less<>>;
  result<detail::actor_address> address_of(std::string_view path, std::type_index type) const;
  friend struct detail::access;
  supervisor(caf::actor root, handles children)
      : actor_{std::move(root)}, children_{std::move(children)} {}

  caf::actor actor_;
  handles children_;
};

/// Starts a supervisor, without blocking. It starts its children in order and stops them in
/// reverse. If a child fails its very first start, the supervisor ends with `start_failed`.
result<supervisor> supervise(runtime& rt, const supervisor_options& options,
                             std::vector<child_spec> children);

}  // namespace bulkhead

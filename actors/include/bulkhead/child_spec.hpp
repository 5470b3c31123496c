#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <bulkhead/command.hpp>
#include <bulkhead/pool.hpp>
#include <bulkhead/supervisor_options.hpp>

namespace caf {
class actor;
}  // namespace caf

namespace bulkhead {

namespace detail {
struct child_recipe;
}  // namespace detail

/// How a supervisor starts one child. Made by one of the `as_` functions below.
using child_start = std::shared_ptr<const detail::child_recipe>;

struct child_spec {
  /// Unique among its siblings, not empty and without a slash.
  std::string name{};
  child_start start{};
  bulkhead::restart restart = bulkhead::restart::permanent;
  /// The time from `user_shutdown` to `kill`, in which a worker may finish its work and run its
  /// destructor. With 0 the child is killed at once. By default 5 s, or a worker's own
  /// `shutdown_timeout` if that is longer, and no limit for a supervisor.
  std::optional<std::chrono::nanoseconds> shutdown_timeout{};
  /// Its end can end its supervisor; see `auto_shutdown`. It must be transient or temporary.
  bool significant = false;
};

namespace detail {
child_start worker_start(recipe wanted, worker_options options);
child_start group_start(recipe wanted, std::size_t size, worker_options options);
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

/// A group, as from `spawn_group`. It counts as started once all its members are. The group
/// replaces its own members, so the supervisor hears only of the end of the whole group.
template <class T, class... As>
  requires(sizeof...(As) > 0)
child_start as_group(const behaviour<T(As...)>& which, detail::given_for<As...> argument,
                     std::size_t size, worker_options options = {}) {
  return detail::group_start(
      detail::recipe_for<detail::given_for<As...>>(which, std::move(argument)), size,
      std::move(options));
}

template <class T, class A, detail::other_number<detail::given_for<A>> Number>
child_start as_group(const behaviour<T(A)>& which, Number argument, std::size_t size,
                     worker_options options = {}) {
  return detail::group_start(detail::recipe_from_number(which, argument), size, std::move(options));
}

template <class T>
child_start as_group(const behaviour<T()>& which, std::size_t size, worker_options options = {}) {
  return detail::group_start(detail::recipe_for(which), size, std::move(options));
}

/// A program that is meant to keep running. It counts as started once it has run for 0.1 s, or has
/// ended. Exit code 0 is a normal exit. It is stopped with SIGTERM, and then with SIGKILL.
///
/// All its output goes to `options.on_output`, on the runtime's thread for callbacks. Without that
/// sink the output goes to the host's own streams.
child_start as_command(command program, run_options options = {});

/// Any CAF actor. `spawn` is called in the supervisor for each start, and must not block.
child_start as_actor(std::function<caf::actor()> spawn);

/// Another supervisor. It counts as started once all its children are.
child_start as_supervisor(const supervisor_options& options, std::vector<child_spec> children);

}  // namespace bulkhead

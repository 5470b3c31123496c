#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <optional>
#include <vector>

#include <bulkhead/events.hpp>
#include <bulkhead/init.hpp>
#include <bulkhead/node.hpp>
#include <bulkhead/run_options.hpp>

namespace bulkhead {

/// What all the runs and pools of one runtime share.
struct runtime_options {
  /// The most workers alive at once, at every depth, pool workers included.
  std::size_t slots = std::max<std::size_t>(4 * usable_cpus(), 8);
  /// How caps are enforced. Calls fail if this machine cannot do what is asked for.
  bulkhead::mechanism mechanism = bulkhead::mechanism::automatic;
  /// A delegated cgroup directory to create cgroups in, instead of the process's own.
  std::filesystem::path cgroup_root{};
  /// The executable that workers run in, instead of this one. Its `main` calls `init` and it
  /// declares the same tasks and behaviours; the host then needs no `init`.
  std::filesystem::path worker_program{};
  /// The largest argument, result or row, both as sent and once decoded.
  std::size_t max_message_bytes = 256_MiB;
  /// The deepest nesting of a JSON value in a message.
  std::size_t max_message_depth = 512;
  /// How long the worker program may take to reach `init`.
  std::chrono::nanoseconds start_timeout = std::chrono::seconds{10};
  /// Hears of each worker's start, end and restart. It is called from any thread, one event at a
  /// time, and must return quickly without calling the runtime. Exceptions are ignored.
  std::function<void(const worker_event&)> on_event{};
  /// Offers this runtime's slots and each run's deadline to the programs that its commands start.
  bool share_slots = false;
  /// Takes up such an offer, if this program was started under one, in place of `slots`.
  bool join_outer = false;
  /// How the workers of functions and behaviours come into being.
  start_method start = start_method::automatic;
  /// Asks systemd for a delegated scope where there is no other cgroup to be had. Workers then
  /// leave the host's unit, and its limits, behind.
  bool own_scope = false;
  /// For programs that wrap commands, as timeout(1) does. Unless confined, commands also get the
  /// descriptors that are open and not close-on-exec when the runtime is made, and ignore the
  /// signals that are ignored then. Without a terminal, none joins the host's process group.
  bool pass_through = false;
  /// The caps of live workers, nested and pooled ones included, never add up to more. All work then
  /// needs a cap. `usable_memory()` is the most that makes sense.
  std::optional<std::size_t> memory_budget{};
  /// Under GNU make, every worker of a run but the first needs a token from its jobserver.
  bool join_jobserver = false;
  /// Shares each run's `concurrency` with make, cargo and ninja within its commands. A runtime that
  /// has joined a jobserver shares the tokens of that.
  bool offer_jobserver = false;
  /// Where workers run; here, if it is empty. Each node has slots and a memory budget of its own.
  std::vector<node> nodes{};
  /// The silence after which a node is lost, and after which it ends its workers.
  std::chrono::nanoseconds node_timeout = std::chrono::seconds{30};
  /// Hears when a node connects, is lost, cannot be reached for a new reason, or leaves. It is
  /// called as `on_event` is.
  std::function<void(const node_snapshot&)> on_node{};
  /// The SQLite file for actors' saved state. It is made if it does not exist, and only one runtime
  /// can have it. Without it, saved state lives as long as the runtime.
  std::filesystem::path state_file{};
};

}  // namespace bulkhead

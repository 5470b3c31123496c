#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include <bulkhead/confinement.hpp>
#include <bulkhead/events.hpp>
#include <bulkhead/units.hpp>

namespace bulkhead {

/// The CPUs that this process may use, given its affinity and its cgroup's quota. At least 1.
std::size_t usable_cpus();

/// The bytes that this process may use: the machine's memory, or if that is less its cgroup's limit
/// or its cap as a job.
std::size_t usable_memory();

/// When a failed item runs again. The outcome is that of its last attempt.
struct retry_policy {
  /// In all, the first included. Those that end in a larger cap do not count.
  std::size_t attempts = 1;
  /// The pause before each further attempt. The item holds no slot meanwhile.
  std::chrono::nanoseconds backoff{};
  /// Which failures are worth it; by default all but `invalid_request` and a cap that could grow no
  /// further. It is called as a sink is. An item that a stop or the deadline has ended never runs
  /// again.
  std::function<bool(const failure&)> when{};
};

/// Where items run.
enum class isolation : std::uint8_t {
  fresh,       ///< A new process for each item.
  warm,        ///< Processes that are reused across items and replaced after a failure.
  in_process,  ///< Threads of the host: no cap, no crash containment, cooperative stops only.
};

/// The limits and sinks of one run. Sinks are called on the caller's thread; a slow one holds the
/// worker back, and one that throws ends the run before the exception reaches the caller.
struct run_options {
  /// The cap on each worker's process tree, in bytes; at least 1 MiB.
  std::optional<std::size_t> memory{};
  /// The end of the whole run: queueing, starting, sending and running.
  std::chrono::steady_clock::time_point deadline = no_deadline;
  /// The limit for each item, from its own start. Time spent waiting for a slow sink does not
  /// count.
  std::optional<std::chrono::nanoseconds> timeout{};
  /// The most workers that this run has at once on this machine.
  std::size_t concurrency = usable_cpus();
  bulkhead::isolation isolation = bulkhead::isolation::fresh;
  /// Cancels the run, from any thread.
  std::stop_token stop{};
  std::function<void(const progress&)> on_progress{};
  std::function<void(const diagnostic&)> on_diagnostic{};
  /// Passed to `context::trace` and the event hook. Nested runs inherit it unless they set one.
  nlohmann::json trace{};
  /// On a time limit or a cancellation, the time from SIGTERM to SIGKILL. Zero kills at once.
  std::chrono::nanoseconds kill_grace{};
  /// How long to wait for a first slot. Ignored in nested runs, where waiting could deadlock.
  std::chrono::nanoseconds queue_wait{};
  /// Attaches a task's stdout and stderr to its failure instead of passing them through.
  bool capture_output = false;
  /// The most bytes kept of each captured stream of each item.
  std::size_t max_output = 64_MiB;
  /// Takes captured output as it is written, in place of `output::out` and `output::err`. All of
  /// an item's chunks arrive before its outcome.
  std::function<void(const output_chunk&)> on_output{};
  /// Restricts what workers, nested ones included, may read, write and reach.
  std::optional<confinement> confine{};
  /// The most processes in each worker's tree, itself included.
  std::optional<std::size_t> max_processes{};
  /// The most CPU time for each item's process tree. Needs `isolation::fresh`.
  std::optional<std::chrono::nanoseconds> cpu_time{};
  /// How long a command's other processes may go on after its first has ended. By default 5 s, but
  /// only until all of them have been asleep for 0.2 s. Limits apply to them as before.
  std::optional<std::chrono::nanoseconds> linger{};
  /// An item that reaches its cap runs again with twice the cap, up to this or the runtime's
  /// `memory_budget`. Once most items have had to grow, later ones start larger.
  std::optional<std::size_t> memory_up_to{};
  retry_policy retry{};
  /// The most workers that this run has at once on each other machine; by default its usable CPUs.
  std::optional<std::size_t> per_node{};
  /// The names of the nodes that it may use; all if empty. Nested runs stay on their parent's.
  std::vector<std::string> on{};
  /// Hears of each attempt that a retry or a larger cap follows. An attempt's event comes after its
  /// output, and before anything of the next attempt.
  std::function<void(const rerun_event&)> on_rerun{};
};

}  // namespace bulkhead

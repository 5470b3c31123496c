#pragma once

#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <optional>
#include <string>
#include <string_view>

#include <nlohmann/json.hpp>

#include <bulkhead/output.hpp>
#include <bulkhead/stack_trace.hpp>

namespace bulkhead {

/// Why an operation gave no value. Later releases may add kinds at the end.
enum class failure_kind : std::uint8_t {
  memory_exceeded,             ///< The worker's process tree reached its cap.
  timeout,                     ///< A deadline or a time limit passed.
  runtime_error,               ///< A signal, an exit, an exception or an unreadable reply.
  parallel_capacity_exceeded,  ///< No slot was free and the run had no worker to go on with.
  cancelled,                   ///< A stop was requested, or the owner of the work went away.
  task_error,                  ///< The task or method returned an error of its own.
  start_failed,                ///< The worker, its program or its constructor did not start.
  invalid_request,             ///< The call cannot be made as written. Nothing ran.
  pool_exhausted,              ///< Every worker of the pool is leased.
  queue_timeout,               ///< `queue_wait` passed without a free slot or worker.
  memory_budget_exceeded,      ///< Other workers hold the runtime's or the pool's memory budget.
  lease_invalid,               ///< The lease no longer has a worker.
  version_mismatch,            ///< The worker program differs from what the host expects.
  restart_limit_exceeded,      ///< Too many workers failed within one period.
  cpu_time_exceeded,           ///< The worker's process tree used up `cpu_time`.
  process_limit_exceeded,      ///< The worker's process tree grew past `max_processes`.
  node_lost,                   ///< Its node fell silent or went away. It may or may not have run.
  mailbox_full,                ///< The actor's mailbox had no room for the message.
  deadlock,                    ///< The call was part of a cycle of actors that wait for each other.
  actor_down,                  ///< The actor has ended. `cause()` is its verdict, if it has one.
};

/// The enumerator's own name, such as "memory_exceeded".
std::string_view to_string(failure_kind kind) noexcept;
std::ostream& operator<<(std::ostream& stream, failure_kind kind);

/// A verdict, with the evidence for it.
struct failure {
  failure_kind kind = failure_kind::runtime_error;
  /// What happened and what to do about it. For people: the wording may change.
  std::string message{};
  /// The position of the item in the input of a bulk call.
  std::optional<std::size_t> index{};
  /// Set if the worker exited by itself; 126 or 127 if a command could not be executed.
  std::optional<int> exit_code{};
  /// Set if a signal ended the worker.
  std::optional<int> signal{};
  /// The detail given to `task_error`, or facts for programs; otherwise null.
  nlohmann::json detail{};
  /// What a command, or a task under `capture_output`, wrote before it failed.
  bulkhead::output output{};
  /// Where a task or method crashed, threw, exited or ran out of time; otherwise empty.
  stack_trace backtrace{};
  /// False if the work never ran, so that it is safe to repeat. Empty if that is unknown.
  std::optional<bool> began{};

  /// The innermost failure of nested work that this one passes on, without its `output`.
  std::optional<failure> cause() const;
};

/// One line, such as "item 3: timeout: still running after 2 s; raise .timeout".
std::string to_string(const failure& error);
std::ostream& operator<<(std::ostream& stream, const failure& error);

/// The error that a task or method returns to fail on purpose. It reaches the caller unchanged.
failure task_error(std::string message, nlohmann::json detail = {});

}  // namespace bulkhead

#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <bulkhead/outcome.hpp>

namespace bulkhead {

/// One call of `context::progress`.
struct progress {
  std::string phase{};
  std::uint64_t current = 0;
  std::optional<std::uint64_t> total{};
  /// Since the item or call began, by the host's clock.
  std::chrono::nanoseconds elapsed{};
  /// The item that reported it, in a bulk call.
  std::size_t index = 0;
};

enum class severity : std::uint8_t { info, warning, error };

/// The enumerator's own name.
std::string_view to_string(severity level) noexcept;

/// One call of `context::diagnostic`.
struct diagnostic {
  bulkhead::severity severity = bulkhead::severity::info;
  std::string message{};
  std::optional<std::string> file{};
  std::optional<std::uint64_t> line{};
  std::optional<std::uint64_t> column{};
  /// The item that reported it, in a bulk call.
  std::size_t index = 0;
};

/// Bytes that an item has just written to one of its standard streams.
struct output_chunk {
  std::size_t index = 0;
  /// From stderr rather than stdout.
  bool is_stderr = false;
  std::string bytes{};
  /// From 1. An item's output is that of the attempt that its `usage::attempts` names.
  std::size_t attempt = 1;
};

/// An attempt that has failed, and after which its item is to run again.
struct rerun_event {
  std::size_t index = 0;
  failure error{};
  /// That attempt's own. `usage.attempts` is its number, from 1.
  bulkhead::usage usage{};
};

enum class worker_event_kind : std::uint8_t {
  started,
  ended,
  restarted,
  /// A message that wanted no reply has failed, or was accepted and will never be served.
  message_failed,
};

/// The enumerator's own name.
std::string_view to_string(worker_event_kind kind) noexcept;

/// A step in a worker's life, for logs and metrics. Each `started` is followed by one `ended`.
struct worker_event {
  worker_event_kind kind = worker_event_kind::started;
  /// The task or behaviour; for a supervisor's restart, the child.
  std::string name{};
  nlohmann::json trace{};
  /// Why it ended or was restarted, or why the message failed; empty if nothing went wrong.
  std::optional<failure> verdict{};
  /// Set for `ended`: the cost of the worker's whole life.
  bulkhead::usage usage{};
  /// Set for a keyed actor.
  std::optional<std::string> key{};
};

}  // namespace bulkhead

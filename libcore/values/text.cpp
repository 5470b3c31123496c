// The printed form of the public value types.

#include <array>
#include <ostream>

#include <bulkhead/events.hpp>
#include <bulkhead/failure.hpp>
#include <bulkhead/init.hpp>
#include <bulkhead/outcome.hpp>

namespace bulkhead {
namespace {

template <class Enum, class... Names>
std::string_view name_of(Enum value, Names... names) {
  const std::array<std::string_view, sizeof...(names)> table{names...};
  const auto position = static_cast<std::size_t>(value);
  return position < table.size() ? table[position] : "unknown";
}

}  // namespace

std::string_view to_string(failure_kind kind) noexcept {
  return name_of(kind, "memory_exceeded", "timeout", "runtime_error", "parallel_capacity_exceeded",
                 "cancelled", "task_error", "start_failed", "invalid_request", "pool_exhausted",
                 "queue_timeout", "memory_budget_exceeded", "lease_invalid", "version_mismatch",
                 "restart_limit_exceeded", "cpu_time_exceeded", "process_limit_exceeded",
                 "node_lost", "mailbox_full", "deadlock", "actor_down");
}

std::string_view to_string(mechanism which) noexcept {
  return name_of(which, "auto", "cgroup", "rlimit", "watch", "cgroup1", "cgroup2", "none");
}

std::string_view to_string(severity level) noexcept {
  return name_of(level, "info", "warning", "error");
}

std::string_view to_string(worker_event_kind kind) noexcept {
  return name_of(kind, "started", "ended", "restarted", "message_failed");
}

std::string to_string(const failure& error) {
  std::string text = error.index ? "item " + std::to_string(*error.index) + ": " : "";
  text += to_string(error.kind);
  return error.message.empty() ? text : text + ": " + error.message;
}

std::ostream& operator<<(std::ostream& stream, failure_kind kind) {
  return stream << to_string(kind);
}

std::ostream& operator<<(std::ostream& stream, mechanism which) {
  return stream << to_string(which);
}

std::ostream& operator<<(std::ostream& stream, const failure& error) {
  return stream << to_string(error);
}

failure task_error(std::string message, nlohmann::json detail) {
  return {
      .kind = failure_kind::task_error, .message = std::move(message), .detail = std::move(detail)};
}

bad_result_access::bad_result_access(failure error)
    : std::runtime_error{to_string(error)}, error_{std::move(error)} {}

std::string_view version() noexcept { return BULKHEAD_VERSION; }

}  // namespace bulkhead

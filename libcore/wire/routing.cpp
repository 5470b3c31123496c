#include "libcore/wire/routing.hpp"

#include <array>
#include <cstdio>

#include "libcore/values/cause.hpp"

namespace bulkhead {

std::string to_string(const actor_id& id) {
  if (!id) return "#null";
  std::array<char, 16> digits{};
  std::snprintf(digits.data(), digits.size(), "#%08x",
                static_cast<std::uint32_t>(detail::access::state_of(id).secret[1]));
  return digits.data();
}

std::ostream& operator<<(std::ostream& stream, const actor_id& id) {
  return stream << to_string(id);
}

namespace internal {

message_header decode_header(std::string& body, const detail::message_limits& limits) {
  auto header = detail::decode<message_header>(body, own_limits);
  if (header.purpose > purpose::leave || header.announced_size > limits.bytes ||
      header.trace.size() > limits.bytes) {
    detail::throw_malformed();
  }
  // The time that is left until a deadline far below zero would overflow.
  header.deadline = std::max(header.deadline, time_point{});
  return header;
}

failure believable_error(failure claimed) {
  const auto kind = claimed.kind;
  const bool is_refusal =
      kind == failure_kind::invalid_request || kind == failure_kind::version_mismatch;
  const bool is_own = is_refusal || kind == failure_kind::timeout;
  return {.kind = is_own ? kind : failure_kind::task_error,
          .message = std::move(claimed.message),
          .detail = std::move(claimed.detail),
          .began = !is_own || claimed.began.value_or(true)};
}

failure actor_is_down(const std::string& who, const std::optional<failure>& verdict,
                      std::optional<bool> began) {
  return {.kind = failure_kind::actor_down,
          .message = "the actor " + who + " has ended" +
                     (verdict ? ": " + to_string(*verdict) : " in good order"),
          .detail = verdict ? detail_for_cause(*verdict) : nlohmann::json{},
          .began = began};
}

}  // namespace internal
}  // namespace bulkhead

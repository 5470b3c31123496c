#include "libcore/wire/messages.hpp"

#include <algorithm>

namespace bulkhead::internal {

call_cost call_cost::of(const usage& cost) {
  return {cost.wall,
          cost.cpu,
          cost.system_cpu,
          cost.peak_bytes,
          cost.cap_bytes,
          static_cast<std::uint32_t>(cost.leftovers_killed),
          static_cast<std::uint16_t>(cost.attempts),
          static_cast<std::uint16_t>(cost.mechanism)};
}

usage call_cost::as_usage() const {
  usage cost;
  cost.wall = std::clamp(wall, duration{}, longest_credible_cost);
  cost.cpu = std::clamp(cpu, duration{}, longest_credible_cost);
  cost.system_cpu = std::clamp(system_cpu, duration{}, longest_credible_cost);
  cost.peak_bytes = std::min(peak_bytes, own_limits.bytes);
  cost.cap_bytes = std::min(cap_bytes, own_limits.bytes);
  cost.leftovers_killed = leftovers_killed;
  cost.attempts = attempts;
  cost.mechanism = static_cast<bulkhead::mechanism>(
      std::min(mechanism, static_cast<std::uint16_t>(mechanism::none)));
  return cost;
}

void check_verdict(const failure& verdict) {
  if (verdict.kind > failure_kind::actor_down) detail::throw_malformed();
}

result<std::string> take_answer(frame& received, const detail::message_limits& limits) {
  if (received.kind == frame_kind::reply) return std::move(received.body);
  auto error = detail::decode<failure>(received.body, limits);
  check_verdict(error);
  return error;
}

void frame_writer::send_answer(call_id call, const result<std::string>& answer) {
  if (answer) return send(frame_kind::reply, call, *answer);
  send_encoded(frame_kind::error, call, answer.error());
}

}  // namespace bulkhead::internal

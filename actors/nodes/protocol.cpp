#include "actors/nodes/protocol.hpp"

#include <sys/utsname.h>

#include "actors/nodes/packets.hpp"
#include "libcore/base/overloaded.hpp"
#include "libcore/wire/control.hpp"

namespace bulkhead::detail {

template <>
struct record<mechanism_status> {
  static auto fields(auto& x) { return std::tie(x.mechanism, x.available, x.note); }
};

template <>
struct record<enforcement> {
  static auto fields(auto& x) { return std::tie(x.for_functions, x.for_commands, x.mechanisms); }
};

template <>
struct record<worker_event> {
  static auto fields(auto& x) {
    return std::tie(x.kind, x.name, x.trace, x.verdict, x.usage, x.usage.cap_bytes);
  }
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {
namespace {

/// Decoded, a note can be some times larger than it was.
constexpr detail::message_limits note_limits{.bytes = 16 * largest_packet, .depth = 4096};

void shorten(failure& error) {
  constexpr std::size_t longest_text = 4096;
  error = {error.kind, error.message.substr(0, longest_text), error.index, error.exit_code,
           error.signal};
}

template <class Note>
std::string encode_to_fit(Note& note) {
  auto body = detail::encode(note, own_limits);
  if (body.size() <= largest_packet) return body;
  std::visit(
      [](auto& any) {
        if constexpr (requires { any.trace; }) any.trace = nullptr;
        if constexpr (requires { any.reason; }) shorten(any.reason);
        if constexpr (requires { any.verdict; }) {
          if (any.verdict) shorten(*any.verdict);
        }
      },
      note);
  return detail::encode(note, {.bytes = largest_packet, .depth = own_limits.depth});
}

template <class Note>
Note parse_note(std::string_view body) {
  detail::reader in{body, note_limits};
  auto note = detail::codec<Note>::read(in);
  in.expect_end();
  return note;
}

}  // namespace

std::string agent_identity(std::string_view program_hash) {
  utsname system{};
  ::uname(&system);
  return std::string{greeting} + ", " + system.machine + ", build " + std::string{program_hash};
}

std::string encode_note(host_note note) { return encode_to_fit(note); }
std::string encode_note(agent_note note) { return encode_to_fit(note); }

host_note parse_host_note(std::string_view body) { return parse_note<host_note>(body); }

agent_note parse_agent_note(std::string_view body) {
  auto note = parse_note<agent_note>(body);
  std::visit(
      [](const auto& any) {
        if constexpr (requires { any.verdict; }) {
          if (any.verdict) check_verdict(*any.verdict);
        }
      },
      note);
  return note;
}

void check_verdict(const failure& verdict) {
  if (verdict.kind > failure_kind::node_lost) detail::throw_malformed();
}

item_cost cost_to_send(std::uint64_t item, const usage& cost) {
  return {item,
          {cost.wall, cost.cpu, cost.system_cpu, cost.peak_bytes},
          cost.cap_bytes,
          static_cast<std::uint32_t>(cost.leftovers_killed),
          static_cast<std::uint16_t>(cost.attempts),
          static_cast<std::uint16_t>(cost.mechanism)};
}

usage as_usage(const item_cost& claimed, node_name where) {
  constexpr duration credible = std::chrono::hours{24 * 365};
  auto cost = claimed.spent.as_usage();
  for (const auto part : {&usage::wall, &usage::cpu, &usage::system_cpu}) {
    cost.*part = std::clamp(cost.*part, duration{}, credible);
  }
  cost.peak_bytes = std::min(cost.peak_bytes, own_limits.bytes);
  cost.cap_bytes = std::min(claimed.cap_bytes, own_limits.bytes);
  cost.mechanism = static_cast<mechanism>(
      std::min(claimed.mechanism, static_cast<std::uint16_t>(mechanism::none)));
  cost.leftovers_killed = claimed.leftovers_killed;
  cost.attempts = claimed.attempts;
  cost.node = where;
  return cost;
}

time_point as_remaining(time_point deadline) {
  if (deadline == never) return never;
  const auto now = clock::now();
  return time_point{deadline > now ? deadline - now : duration{}};
}

time_point from_remaining(time_point remaining) {
  return later(clock::now(), remaining.time_since_epoch());
}

}  // namespace bulkhead::internal

#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <vector>

#include "libcore/wire/routing.hpp"

namespace bulkhead::internal {

/// A member or another router, within one router. Never reused.
using party_number = std::uint64_t;

/// A worker's request for a child.
struct spawn_origin {
  party_number parent = 0;
  call_id call = no_call;
};

/// What a router knows of a worker, and how it reaches the worker's control. It calls these
/// functions on the reactor's thread.
struct member_terms {
  std::string name{};
  nlohmann::json trace{};
  std::optional<actor_terms> actor{};
  std::optional<std::size_t> cap{};
  bool is_confined = false;
  /// Its id in the directory, and the ids of the workers whose nested runs it is part of.
  std::uint64_t worker = 0;
  std::vector<std::uint64_t> awaited_by{};
  /// It is a thread of this process, which cannot be killed.
  bool is_thread = false;

  std::function<void(const failure&)> stop{};
  std::function<void(duration grace)> retire{};
  std::function<void(bool)> set_active{};
  /// Gets an encoded `spawn_request`, and must lead to `router::answer_spawn`.
  std::function<void(const spawn_origin&, std::string&)> spawn{};
  std::function<void()> on_children_gone{};
};

/// The terms of a new actor, with a new address; or the mistake in the options.
result<actor_terms> new_actor_terms(std::uint32_t runtime, const detail::entry& behaviour,
                                    const worker_options& options);

/// Why the options for a mailbox and its methods cannot be used, if they cannot.
std::optional<failure> check_mailbox_options(const worker_options& options);

inline mailbox_room bounds_of(const mailbox_limits& given) {
  constexpr std::size_t boundless = std::size_t{1} << 60U;
  return {std::min(given.messages.value_or(boundless), boundless),
          std::min(given.bytes.value_or(std::size_t{16} << 20U), boundless)};
}

/// Any one message fits an empty mailbox.
inline bool fits_beside(const mailbox_room& used, const mailbox_room& wanted,
                        const mailbox_room& bounds) {
  return used.messages == 0 || (used.messages + wanted.messages <= bounds.messages &&
                                used.bytes + wanted.bytes <= bounds.bytes);
}

/// The verdict on a message that `who` has no room for.
failure mailbox_is_full(const std::string& who, const mailbox_room& waiting);

}  // namespace bulkhead::internal

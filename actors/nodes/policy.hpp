#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "libcore/base/clock.hpp"

// The decisions about nodes, as pure functions.
namespace bulkhead::internal {

/// How much work a node should have at hand beyond what it is doing. The fixed part covers
/// launchers that hold back larger writes, which heartbeats do not show.
constexpr duration reserve_for(duration round_trip) {
  return 2 * round_trip + std::chrono::milliseconds{100};
}

/// An item that has waited this long on a node for a worker goes back to the host.
constexpr duration hands_back_after(duration round_trip) { return 2 * reserve_for(round_trip); }

/// How many of a run's items a node with `width` workers may hold.
constexpr std::size_t depth_for(std::size_t width, duration typical_item, duration round_trip) {
  constexpr double most_in_reserve = 4096;
  const auto for_each_worker = static_cast<double>(reserve_for(round_trip).count()) /
                               static_cast<double>(typical_item.count() + 1);
  return width + static_cast<std::size_t>(
                     std::min(static_cast<double>(width) * for_each_worker, most_in_reserve));
}

constexpr duration heartbeat_interval(duration node_timeout) { return node_timeout / 10; }

/// An agent whose time is up has this long to end its workers, before the kernel ends it and its
/// spawner ends them. The host allows for both.
inline constexpr duration time_to_give_up = std::chrono::milliseconds{250};
inline constexpr duration time_to_die = 4 * time_to_give_up;

/// How long a stop waits, after the grace, for a node that may have fallen silent.
inline constexpr duration time_to_confirm = std::chrono::seconds{5};

/// The pause before a node is dialled again, after so many setbacks in a row.
constexpr duration redial_after(std::size_t setbacks) {
  constexpr std::size_t most_doublings = 9;
  return std::chrono::milliseconds{125} * (1U << std::min(setbacks, most_doublings));
}

inline constexpr duration longest_redial_pause = redial_after(SIZE_MAX);

/// Whether these words of a launcher are OpenSSH's for a login that failed. Since 9.8, sshd counts
/// such attempts, and after a few in a row it refuses all logins from the host's address.
constexpr bool is_refused_login(std::string_view words) {
  constexpr std::array<std::string_view, 3> signs{
      ": Permission denied (", "Too many authentication failures", "Host key verification failed"};
  return std::ranges::any_of(
      signs, [&](std::string_view sign) { return words.find(sign) != std::string_view::npos; });
}

/// A node's copy of a program or library may be removed once it has not been used for this long.
inline constexpr std::chrono::days unused_copy_lifetime{7};
/// How often an agent marks the copies that it runs from as used.
inline constexpr duration copy_refresh_interval = std::chrono::hours{1};

}  // namespace bulkhead::internal

#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace bulkhead {

/// Which children are restarted along with one that ended.
enum class strategy : std::uint8_t {
  one_for_one,   ///< No other.
  one_for_all,   ///< All the others.
  rest_for_one,  ///< Those listed after it.
};

/// When a child that ended is restarted.
enum class restart : std::uint8_t {
  permanent,  ///< Always.
  transient,  ///< Unless its exit reason is `normal` or `user_shutdown`.
  temporary,  ///< Never, not even along with a sibling.
};

/// When a supervisor ends by itself, after `significant` children have ended without a restart.
enum class auto_shutdown : std::uint8_t {
  never,
  any_significant,  ///< After the first.
  all_significant,  ///< After the last.
};

struct supervisor_options {
  bulkhead::strategy strategy = bulkhead::strategy::one_for_one;
  /// With more restarts than this in one `restart_period`, the supervisor stops its children and
  /// ends with `restart_limit_exceeded`. So it does if a child fails this many restarts in a row,
  /// however long they take. A worker that was killed because its caller gave up does not count.
  std::size_t max_restarts = 3;
  std::chrono::nanoseconds restart_period = std::chrono::seconds{5};
  /// The pause before a child's restart. It doubles with each further restart of that child in the
  /// period.
  std::chrono::nanoseconds backoff{};
  std::chrono::nanoseconds max_backoff = std::chrono::seconds{30};
  /// The supervisor then stops its other children, and ends in good order.
  bulkhead::auto_shutdown auto_shutdown = bulkhead::auto_shutdown::never;
};

}  // namespace bulkhead

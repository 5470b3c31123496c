#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <string_view>
#include <utility>

#include <bulkhead/node_name.hpp>
#include <bulkhead/result.hpp>

namespace bulkhead {

/// How a memory cap is enforced. `automatic` and `cgroup` are requests; outcomes name the others.
enum class mechanism : std::uint8_t {
  automatic,  ///< The best that this machine offers.
  cgroup,     ///< Either cgroup version; calls fail where there is none.
  rlimit,     ///< `RLIMIT_DATA` on each process, plus `watch` on the tree.
  watch,      ///< The tree's resident memory, sampled every few milliseconds.
  cgroup1,    ///< The kernel's limit on the whole tree, in the v1 hierarchy.
  cgroup2,    ///< The kernel's limit on the whole tree, in the unified hierarchy.
  none,       ///< No process ran: the item never started, or ran `in_process`.
};

/// The enumerator's own name; "auto" for `automatic`.
std::string_view to_string(mechanism which) noexcept;
std::ostream& operator<<(std::ostream& stream, mechanism which);

/// What one item cost, its child processes included.
struct usage {
  std::chrono::nanoseconds wall{};
  /// User and system time together.
  std::chrono::nanoseconds cpu{};
  /// For a warm item, the peak of its worker so far.
  std::size_t peak_bytes = 0;
  bulkhead::mechanism mechanism = bulkhead::mechanism::none;
  /// The part of `cpu` spent in the kernel.
  std::chrono::nanoseconds system_cpu{};
  /// Processes that outlived the worker's first one and had to be killed. Their work is unfinished.
  std::size_t leftovers_killed = 0;
  /// How often the item was run, for a larger cap or as a retry. The other figures are the last's.
  std::size_t attempts = 0;
  /// 0 if it had no cap.
  std::size_t cap_bytes = 0;
  /// Where it ran.
  node_name node{};
};

/// The result of one item and what it cost.
template <class T>
class [[nodiscard]] outcome : public result<T> {
 public:
  outcome() = default;
  outcome(result<T> settled, const bulkhead::usage& cost = {})
      : result<T>{std::move(settled)}, usage{cost} {}

  bulkhead::usage usage{};
};

}  // namespace bulkhead

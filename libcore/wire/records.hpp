#pragma once

#include <cstddef>
#include <tuple>

#include <bulkhead/confinement.hpp>
#include <bulkhead/detail/message.hpp>
#include <bulkhead/outcome.hpp>

#include "libcore/base/clock.hpp"

// How the types that Bulkhead's own messages share are encoded.
namespace bulkhead::internal {

/// For Bulkhead's own messages, which the user's limits must not be able to break.
inline constexpr detail::message_limits own_limits{.bytes = std::size_t{1} << 62U, .depth = 4096};

}  // namespace bulkhead::internal

namespace bulkhead::detail {

template <>
struct codec<stack_trace> {
  static std::string describe() { return "stack_trace"; }
  static void write(writer& out, const stack_trace& value);
  static stack_trace read(reader& in);
};

template <>
struct record<usage> {
  static auto fields(auto& x) {
    return std::tie(x.wall, x.cpu, x.peak_bytes, x.mechanism, x.system_cpu, x.leftovers_killed);
  }
};

template <>
struct record<confinement> {
  static auto fields(auto& x) { return std::tie(x.allow_read, x.allow_write, x.allow_network); }
};

/// Types that list their own fields.
template <class T>
  requires requires(T& x) { T::fields(x); }
struct record<T> {
  static auto fields(auto& x) { return T::fields(x); }
};

}  // namespace bulkhead::detail

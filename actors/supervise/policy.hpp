#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <bulkhead/supervisor_options.hpp>

#include "libcore/base/clock.hpp"

// A supervisor's decisions, as pure functions.
namespace bulkhead::internal {

/// `expected`: the child ended with `normal` or `user_shutdown`.
constexpr bool is_restarted(restart type, bool expected) {
  return type == restart::permanent || (type == restart::transient && !expected);
}

/// Whether the child at `sibling` is restarted when the one at `ended` is.
constexpr bool is_affected(strategy how, std::size_t ended, std::size_t sibling) {
  return sibling == ended || how == strategy::one_for_all ||
         (how == strategy::rest_for_one && sibling > ended);
}

/// The pause before a restart that is the `count`th of its period.
constexpr duration backoff_before(const supervisor_options& options, std::size_t count) {
  auto pause = std::min(options.backoff, options.max_backoff);
  for (; count > 1 && pause > duration{} && pause < options.max_backoff; --count) {
    pause += std::min(pause, options.max_backoff - pause);
  }
  return pause;
}

}  // namespace bulkhead::internal

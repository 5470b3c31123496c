#pragma once

// Lets fmt print results, outcomes, failures, their kinds, and actors. <bulkhead/bulkhead.hpp>
// includes this if fmt comes before it. It cannot include fmt unasked, since a program may bring
// its own copy.

#include <concepts>
#include <sstream>

#ifndef FMT_VERSION
#include <fmt/format.h>
#endif

#include <bulkhead/actor_ref.hpp>
#include <bulkhead/result.hpp>

/// The text is that of `<<`, and takes the format specifiers of a string.
template <class T>
  requires bulkhead::detail::any_result<T> || std::same_as<T, bulkhead::failure> ||
           std::same_as<T, bulkhead::failure_kind> || std::same_as<T, bulkhead::actor_id> ||
           bulkhead::detail::is_actor_ref<T>
struct fmt::formatter<T, char> : fmt::formatter<fmt::string_view, char> {
  template <class Context>
  auto format(const T& value, Context& context) const {
    std::ostringstream text;
    text << value;
    return fmt::formatter<fmt::string_view, char>::format(text.str(), context);
  }
};

#pragma once

#include <type_traits>
#include <utility>

namespace bulkhead::detail {

template <class Sink, class T, class... Leading>
concept sink_of =
    std::is_invocable_v<Sink&, Leading&..., T> || std::is_invocable_v<Sink&, Leading&..., T&>;

/// Gives a sink its last argument to keep, or as a plain reference if it is written `[](auto&)`.
template <class Sink, class T, class... Leading>
void hand_over(Sink& sink, T& value, Leading&... leading) {
  if constexpr (std::is_invocable_v<Sink&, Leading&..., T>) {
    sink(leading..., std::move(value));
  } else {
    sink(leading..., value);
  }
}

}  // namespace bulkhead::detail

#pragma once

#include <functional>
#include <optional>
#include <vector>

#include <bulkhead/detail/caf_work.hpp>

namespace bulkhead::internal {

/// Encodes what follows the method's name in a plain request; nothing if that has other types.
using request_encoder = std::function<std::optional<result<detail::payload>>(
    const caf::message&, const detail::message_limits&)>;

/// Null if `conversion_of` has nothing for one of the method's parameters.
request_encoder encoder_for(const detail::native_types& types, const auto& conversion_of) {
  if (types.parameters.size() <= 1) {
    const auto only = conversion_of(types.argument);
    return only ? only->from_request : nullptr;
  }
  std::vector<detail::message_conversion> each;
  for (const auto& type : types.parameters) {
    const auto found = conversion_of(type);
    if (!found) return nullptr;
    each.push_back(*found);
  }
  return [each](const caf::message& request,
                const detail::message_limits& limits) -> std::optional<result<detail::payload>> {
    if (request.size() != 1 + each.size()) return std::nullopt;
    detail::payload tuple;
    detail::writer out{tuple.owned, limits};
    try {
      for (std::size_t at = 0; at < each.size(); ++at) {
        if (!each[at].append_element(request, 1 + at, out)) return std::nullopt;
      }
    } catch (const std::exception& error) {
      return detail::unsendable_argument(error);
    }
    return tuple;
  };
}

}  // namespace bulkhead::internal

#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include <bulkhead/pool.hpp>

namespace bulkhead::internal {

/// A constructor's encoded argument, which the host keeps for as long as it may start a worker from
/// it. All who keep the same large argument share one copy.
struct shared_argument {
  static std::shared_ptr<const shared_argument> of(detail::payload encoded);

  std::string bytes;
  std::size_t hash;
};

/// The same recipe, which holds the shared copy of a large argument in place of its own.
detail::recipe with_shared_argument(detail::recipe wanted);

}  // namespace bulkhead::internal

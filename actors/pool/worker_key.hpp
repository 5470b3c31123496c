#pragma once

#include <memory>

#include "actors/pool/shared_argument.hpp"
#include "actors/worker/spec.hpp"

namespace bulkhead::internal {

/// What an actor's worker has beyond a lease's.
struct actor_birth {
  std::optional<actor_terms> terms{};
  /// For a worker's child: that worker, and its environment in place of the host's.
  worker_id parent = 0;
  std::shared_ptr<const process_environment> environment{};
  /// For an exposed object.
  std::shared_ptr<void> object{};
};

/// Everything that decides whether a worker can serve a request.
struct worker_key {
  /// The key of a request. It holds no descriptor, since any number of requests may be queued.
  static result<std::shared_ptr<const worker_key>> of(const detail::recipe& wanted,
                                                      const worker_options& options,
                                                      const runtime_core& core,
                                                      const actor_birth& birth);

  /// The key of a worker that starts now for this request. Throws if descriptors run out.
  std::shared_ptr<const worker_key> for_start() const;

  bool matches(const worker_key& other) const;
  /// Equal for keys that match. Failures are counted under it.
  std::size_t fingerprint() const;

  std::shared_ptr<const worker_spec> spec;
  std::shared_ptr<const shared_argument> argument;
  duration shutdown_timeout{};
  std::optional<duration> method_timeout{};
  /// With the user and the group. Empty once the spec has an environment, or needs none.
  process_environment::note environment{};
};

}  // namespace bulkhead::internal

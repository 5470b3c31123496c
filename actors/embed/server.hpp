#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "actors/base/binding.hpp"
#include "actors/embed/child_record.hpp"
#include "actors/pool/acquisition.hpp"

namespace bulkhead::internal {

struct server_plan {
  /// The pool to lease from. Without one the worker is the server's own.
  std::shared_ptr<pool_state> pool{};
  detail::recipe wanted{};
  worker_options options{};
  any_actor owner{};
  /// Called once the worker is ready, or with the reason that it never will be.
  std::function<void(result<void>)> on_ready{};
  /// For a supervised child.
  std::shared_ptr<child_record> child{};
};

/// Spawns the actor that `spawn` and `acquire` hand out. Null if the runtime is gone.
caf::actor spawn_server(const std::shared_ptr<runtime_core>& core, server_plan plan);

/// Why actors cannot be given to the application from this engine, if they cannot.
std::optional<failure> check_attached(const runtime_core& core);

}  // namespace bulkhead::internal

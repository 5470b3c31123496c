#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>

#include "actors/base/binding.hpp"
#include "actors/mailbox/mailbox.hpp"
#include "actors/pool/acquisition.hpp"

namespace bulkhead::internal {

/// What the successive servers of a supervised worker share with their supervisor. It outlives
/// both. Thread-safe.
struct child_record {
  const std::shared_ptr<mailbox> calls;
  /// The supervisor is stopping the child, and will kill it if it takes too long. The call in
  /// progress may finish meanwhile.
  std::atomic<bool> is_being_stopped = false;
};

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
  /// Its terms are set if the worker is also an actor that an `actor_ref` reaches.
  actor_birth birth{};
  /// Called last, with the worker's verdict if it has one. A server that has this function lives as
  /// long as its worker does, whether or not anybody has its handle.
  std::function<void(const std::optional<failure>&)> on_end{};
  /// Called once the worker has its slot and its machine.
  std::function<void(pool_worker&)> on_worker{};
};

/// Spawns the actor that `spawn` and `acquire` hand out. Null if the runtime is gone.
caf::actor spawn_server(const std::shared_ptr<runtime_core>& core, server_plan plan);

/// Why actors cannot be given to the application from this runtime, if they cannot.
std::optional<failure> check_attached(const runtime_core& core);

}  // namespace bulkhead::internal

#pragma once

#include <bulkhead/pool.hpp>

#include "actors/pool/worker_key.hpp"

// Starts the actors of `spawn` and `expose`. Each one's keeper is a server that holds its lease.
namespace bulkhead::internal {

/// `runtime::expose`.
result<actor_address> expose_and_wait(const std::shared_ptr<runtime_core>& core,
                                      const std::shared_ptr<detail::entry>& behaviour,
                                      std::shared_ptr<void> object, worker_options options);

/// `runtime_core::spawn_child`.
void spawn_for_worker(const std::shared_ptr<runtime_core>& core, worker_id parent,
                      const spawn_origin& origin, std::string& request);

}  // namespace bulkhead::internal

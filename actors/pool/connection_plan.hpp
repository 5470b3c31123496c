#pragma once

#include "actors/worker/session.hpp"

namespace bulkhead::internal {

/// What a pool's worker is started from.
struct connection_plan {
  std::shared_ptr<const worker_spec> spec;
  /// The constructor's. It must outlive the connection.
  std::string_view argument;
  duration start_timeout;
  /// How long it may wait for a slot on another machine.
  duration queue_wait;
  /// Set if the pool looks at memory after each call: its ceiling, or 0.
  std::optional<std::size_t> sampled_up_to;
  any_actor owner;
  /// Hears when it begins and ceases to wait for a slot on its node.
  std::function<void(bool)> on_queueing{};
};

/// Starts a worker and its constructor on this machine. Throws if the worker cannot be prepared.
inline std::unique_ptr<worker_session> start_local_connection(
    const std::shared_ptr<runtime_core>& core, const connection_plan& plan, slot held) {
  auto session = std::make_unique<worker_session>(core, plan.spec);
  session->control().sampled_up_to = plan.sampled_up_to.value_or(0);
  session->request(plan.argument);
  session->launch(std::move(held), plan.owner);
  session->control().set_limit({.timeout = plan.start_timeout});
  return session;
}

/// The same on a node. Null if the node takes no new work.
std::unique_ptr<worker_connection> start_remote_connection(
    const std::shared_ptr<runtime_core>& core, const std::shared_ptr<node_link>& agent,
    const connection_plan& plan, slot held);

}  // namespace bulkhead::internal

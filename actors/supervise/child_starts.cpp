#include "actors/supervise/child_starts.hpp"

#include "actors/supervise/command_child.hpp"

namespace bulkhead::internal {
namespace {

caf::actor spawn_worker_child(const std::shared_ptr<runtime_core>& core, const node_ptr& node,
                              bool is_first_start, const std::function<void()>& on_ready) {
  const auto& worker = *node->as<child_recipe::worker>();
  server_plan plan{.wanted = worker.wanted, .options = worker.options, .child = node->record()};
  auto& options = plan.options;
  if (node->terms() != nullptr) plan.birth.terms = *node->terms();
  options.shutdown_timeout = std::max(node->shutdown_timeout(), duration{});
  if (!worker.is_awaited_at_first || !is_first_start) {
    // Its predecessor may still be holding the slot.
    if (!options.queue_wait) options.queue_wait = options.start_timeout;
    if (worker.is_awaited_at_first) options.stop = {};
  }
  plan.on_ready = [on_ready](const result<void>& started) {
    if (started) on_ready();
  };
  plan.on_worker = [node](pool_worker& placed) {
    node->location.exchange(worker_location::of(placed));
  };
  node->record()->is_being_stopped = false;
  return spawn_server(core, std::move(plan));
}

}  // namespace

caf::actor spawn_leaf(const std::shared_ptr<runtime_core>& core, const node_ptr& node,
                      bool is_first_start, const std::function<void()>& on_ready) {
  if (node->record()) return spawn_worker_child(core, node, is_first_start, on_ready);
  const auto start = node->whole_start();
  if (!start) return nullptr;
  const auto* spawn = std::get_if<child_recipe::actor>(&start->what);
  if (spawn == nullptr) return spawn_command_child(core, node, start, on_ready);
  auto actor = (*spawn)();
  if (actor) on_ready();
  return actor;
}

}  // namespace bulkhead::internal

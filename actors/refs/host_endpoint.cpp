#include "actors/refs/host_endpoint.hpp"

#include <bulkhead/runtime.hpp>

#include "actors/refs/spawning.hpp"
#include "actors/runtime/core_of.hpp"
#include "libcore/messaging/names.hpp"

namespace bulkhead {

using namespace internal;

namespace {

std::optional<failure> refuse_on_scheduler_thread() {
  if (!is_scheduler_thread()) return std::nullopt;
  auto why = invalid_request(
      "this would block a thread of CAF's scheduler; in an actor, use bulkhead::call, stream or "
      "send with self from <bulkhead/caf.hpp>, or spawn the actor as caf::detached");
  why.began = false;
  return why;
}

}  // namespace

result<std::shared_ptr<endpoint>> host_endpoint::open_endpoint() {
  if (core_->is_inherited() || core_->is_gone()) return *core_->problem();
  try {
    return endpoint_.with([this](auto& opened) {
      if (opened) return opened;
      auto access = core_->router()->admit_host();
      return opened = std::make_shared<endpoint>(
                 access.file.get(), std::move(access.socket),
                 endpoint_plan{
                     .limits = core_->limits(),
                     .ring_router = std::move(access.ring),
                     .run_callback = [futures = futures_](
                                         auto callback) { futures->post(std::move(callback)); },
                     .refuses_to_wait = refuse_on_scheduler_thread});
    });
  } catch (const std::exception& error) {
    return core_->problem().value_or(
        failure{failure_kind::start_failed, "the host cannot reach actors: " + explain(error)});
  }
}

void host_endpoint::close() {
  if (const auto opened = endpoint_.exchange(nullptr)) opened->close(runtime_gone());
}

std::shared_ptr<host_endpoint> host_endpoint::of(std::uint32_t runtime_tag) {
  return std::static_pointer_cast<host_endpoint>(find_runtime(runtime_tag));
}

std::shared_ptr<runtime_core> internal::core_of(const actor_address& actor) {
  const auto owner = host_endpoint::of(actor.runtime);
  return owner ? owner->core() : nullptr;
}

result<actor_address> runtime::find_actor(std::string_view name, std::type_index type) const {
  if (auto problem = core_of(*this)->problem()) return std::move(*problem);
  return static_cast<host_endpoint*>(actors_.get())
      ->open_endpoint()
      .and_then([&](const auto& through) { return find_named_actor(*through, name, type); });
}

std::shared_ptr<void> detail::open_to_actors(const std::shared_ptr<runtime_core>& core,
                                             const std::shared_ptr<future_queue>& futures) {
  if (core->problem()) return nullptr;
  core->spawn_child = spawn_for_worker;
  auto owner = std::make_shared<host_endpoint>(core, futures->shared_from_this());
  add_runtime(owner);
  // Senders own it too, for a moment. The runtime's pointer has its own count, and closes it.
  return {owner.get(), [owner](void* /*same*/) mutable {
            if (owner->core()->is_inherited()) return keep_for_ever(owner);
            std::exchange(owner, nullptr)->close();
          }};
}

}  // namespace bulkhead

#pragma once

#include "actors/futures/future_queue.hpp"
#include "libcore/messaging/sender.hpp"

namespace bulkhead::internal {

/// The endpoint that all the threads of a host share for one runtime. Thread-safe.
class host_endpoint final : public endpoint_owner {
 public:
  host_endpoint(std::shared_ptr<runtime_core> core, std::shared_ptr<detail::future_queue> futures)
      : core_{std::move(core)}, futures_{std::move(futures)} {}

  /// Null if that runtime has ended.
  static std::shared_ptr<host_endpoint> of(std::uint32_t runtime_tag);

  const std::shared_ptr<runtime_core>& core() const { return core_; }
  /// Runs it on the runtime's thread for callbacks.
  void post(std::function<void()> callback) const { futures_->post(std::move(callback)); }
  std::uint32_t runtime_tag() const override { return core_->tag; }
  result<std::shared_ptr<endpoint>> open_endpoint() override;
  /// After the runtime's core has shut down.
  void close();

 private:
  const std::shared_ptr<runtime_core> core_;
  const std::shared_ptr<detail::future_queue> futures_;
  guarded<std::shared_ptr<endpoint>> endpoint_;
};

/// Null if the actor's runtime has ended, or the address is null.
std::shared_ptr<runtime_core> core_of(const actor_address& actor);

}  // namespace bulkhead::internal

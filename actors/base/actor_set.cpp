#include <map>

#include "actors/base/binding.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/os/process_limit.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {
namespace {

class caf_actor_set final : public actor_set, public std::enable_shared_from_this<caf_actor_set> {
 public:
  caf_actor_set() {
    const auto own = std::make_shared<own_system>();
    compat::use_one_sharing_thread(own->config.emplace());
    const signals_blocked not_for_its_threads;
    // CAF crashes or hangs if one of its threads is refused. The two helpers and a worker follow.
    require_room_for_threads(4 + 3);
    const compat::logger_guard leaves_no_reference;
    system_ = &own->system.emplace(*own->config);
    own_.exchange(own);
  }

  explicit caf_actor_set(caf::actor_system& system) : system_{&system} {}

  bool with_system(const std::function<void(caf::actor_system&)>& use) override {
    const auto pass = guard_->enter();
    if (!pass || closing_) return false;
    const compat::logger_guard leaves_no_reference;
    use(*system_);
    return true;
  }

  std::shared_ptr<void> keep_system() override { return own_.copy(); }

  void close() override {
    closing_ = true;
    // Oldest first, so that owners go before their workers and do not react to their ends.
    for (const auto& [number, binding] : bindings_.exchange({})) binding->close();
    guard_->close();
    own_.exchange(nullptr);
  }

  std::pair<any_actor, caf::actor> start_with_handle(std::unique_ptr<actor_state> state) {
    const auto number = ++started_;
    const auto binding = std::make_shared<actor_binding>(std::move(state), guard_);
    const auto enrol = [&] {
      return bindings_.with(
          [&](auto& all) { return !closing_ && all.emplace(number, binding).second; });
    };
    const compat::logger_guard leaves_no_reference;
    auto handle = binding->start(*system_, enrol, [weak = weak_from_this(), number] {
      if (const auto self = weak.lock())
        self->bindings_.with([&](auto& all) { all.erase(number); });
    });
    if (!handle) binding->close();
    return {any_actor{binding}, std::move(handle)};
  }

 private:
  any_actor start(std::unique_ptr<actor_state> state) override {
    const auto pass = guard_->enter();
    return start_with_handle(std::move(state)).first;
  }

  struct own_system {
    std::optional<caf::actor_system_config> config;
    std::optional<caf::actor_system> system;
  };

  guarded<std::shared_ptr<own_system>> own_;
  caf::actor_system* system_;
  std::shared_ptr<shutdown_guard> guard_ = std::make_shared<shutdown_guard>();

  std::atomic<bool> closing_ = false;
  std::atomic<std::uint64_t> started_ = 0;
  guarded<std::map<std::uint64_t, std::shared_ptr<actor_binding>>> bindings_;
};

}  // namespace

caf::actor spawn_for_application(actor_set& where, std::unique_ptr<actor_state> state,
                                 any_actor* address) {
  auto [own, handle] = static_cast<caf_actor_set&>(where).start_with_handle(std::move(state));
  if (address != nullptr) *address = std::move(own);
  return handle;
}

std::shared_ptr<actor_set> actor_set::own() { return std::make_shared<caf_actor_set>(); }

std::shared_ptr<actor_set> actor_set::within(caf::actor_system& system,
                                             std::function<void()> on_shutdown) {
  // CAF has no hook for this, but ends its configuration server before it stops its scheduler.
  system.config_serv()->get()->attach_functor(std::move(on_shutdown));
  return std::make_shared<caf_actor_set>(system);
}

}  // namespace bulkhead::internal

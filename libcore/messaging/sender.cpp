#include "libcore/messaging/sender.hpp"

#include <map>

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

std::atomic<endpoint_owner*> worker_of_process = nullptr;

/// Never destroyed, since a runtime may be a global.
auto& runtimes() {
  static auto& all = *new guarded<std::map<std::uint32_t, std::weak_ptr<endpoint_owner>>>;
  return all;
}

}  // namespace

serving_scope& serving_scope::of_this_thread() {
  static thread_local serving_scope scope;
  return scope;
}

void set_worker_of_process(endpoint_owner* worker) { worker_of_process = worker; }

void add_runtime(const std::shared_ptr<endpoint_owner>& runtime) {
  runtimes().with([&](auto& all) {
    std::erase_if(all, [](const auto& one) { return one.second.expired(); });
    all[runtime->runtime_tag()] = runtime;
  });
}

std::shared_ptr<endpoint_owner> find_runtime(std::uint32_t tag) {
  return runtimes().with([&](const auto& all) {
    const auto found = all.find(tag);
    return found == all.end() ? nullptr : found->second.lock();
  });
}

std::optional<failure> find_sender(const actor_address& to, sender& found) {
  if (to.runtime == 0) {
    return invalid_request("the actor_ref is null; use the one that spawn or expose returned");
  }
  if (auto mistake = to.key ? check_key(to) : std::nullopt) return mistake;
  const auto& scope = serving_scope::of_this_thread();
  auto* worker = scope.worker != nullptr ? scope.worker : worker_of_process.load();
  std::shared_ptr<endpoint_owner> runtime;
  if (worker != nullptr && worker->runtime_tag() == to.runtime) {
    found.worker = worker;
    if (scope.worker != nullptr) found.scope = &scope;
  } else if (runtime = find_runtime(to.runtime); !runtime) {
    return invalid_request(
        "the actor_ref is from a runtime that has ended, or from another runtime than this "
        "worker's; an actor can be reached only within its own runtime, while that lives");
  }
  auto opened = (runtime ? *runtime : *worker).open_endpoint();
  if (!opened) return std::move(opened.error());
  found.through = std::move(*opened);
  return std::nullopt;
}

}  // namespace bulkhead::internal

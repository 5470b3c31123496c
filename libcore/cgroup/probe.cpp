#include "libcore/cgroup/probe.hpp"

#include "libcore/cgroup/delegation.hpp"
#include "libcore/cgroup/user_manager.hpp"
#include "libcore/os/mounts.hpp"

// Defined by the runtimes of AddressSanitizer, ThreadSanitizer, MemorySanitizer and LeakSanitizer.
extern "C" [[gnu::weak]] std::size_t __sanitizer_get_heap_size();

namespace bulkhead::internal {
namespace {

cgroup_home claim_in_place(mechanism version, const configure_order& configuration) {
  const auto& root = configuration.cgroup_root;
  if (root.empty()) require_delegation(version, own_home_directory(version));
  return claim_cgroup_home(version, root, configuration.host);
}

cgroup_home claim_in_scope(const configure_order& configuration) {
  if (is_in_worker_cgroup(own_cgroup("").value_or(""))) {
    throw std::runtime_error{"it would escape the outer runtime's cap"};
  }
  enter_user_scope();
  return claim_cgroup_home(mechanism::cgroup2, "", configuration.host);
}

}  // namespace

probe_notice probe_machine(const configure_order& configuration) {
  probe_notice found{.sanitized = &__sanitizer_get_heap_size != nullptr};
  if (!configuration.wants_cgroup) {
    found.why_no_cgroup2 = found.why_no_cgroup1 = "another mechanism was asked for";
    return found;
  }
  const auto attempt = [&](std::string& why_not, const char* preface, const auto& claim) {
    if (found.home.version != mechanism::none) return;
    try {
      found.home = claim();
    } catch (const std::exception& error) {
      why_not += preface + std::string{error.what()};
    }
  };
  attempt(found.why_no_cgroup2, "",
          [&] { return claim_in_place(mechanism::cgroup2, configuration); });
  attempt(found.why_no_cgroup1, "",
          [&] { return claim_in_place(mechanism::cgroup1, configuration); });
  if (configuration.own_scope && configuration.cgroup_root.empty()) {
    attempt(found.why_no_cgroup2,
            "; no scope either: ", [&] { return claim_in_scope(configuration); });
  }
  if (found.home.version == mechanism::cgroup2) {
    found.why_no_cgroup1 = "the memory controller belongs to cgroup v2";
  }
  return found;
}

}  // namespace bulkhead::internal

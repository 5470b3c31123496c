#include "libcore/cgroup/probe.hpp"

// Defined by the runtimes of AddressSanitizer, ThreadSanitizer, MemorySanitizer and LeakSanitizer.
extern "C" [[gnu::weak]] std::size_t __sanitizer_get_heap_size();

namespace bulkhead::internal {

probe_notice probe_machine(const configure_order& configuration) {
  probe_notice found{.sanitized = &__sanitizer_get_heap_size != nullptr};
  const auto attempt = [&](mechanism version, std::string& why_not) {
    try {
      found.home = claim_cgroup_home(version, configuration.cgroup_root, configuration.host);
    } catch (const std::exception& error) {
      why_not = error.what();
    }
  };
  if (!configuration.wants_cgroup) {
    found.why_no_cgroup2 = found.why_no_cgroup1 = "another mechanism was asked for";
    return found;
  }
  attempt(mechanism::cgroup2, found.why_no_cgroup2);
  if (found.home.version == mechanism::none) {
    attempt(mechanism::cgroup1, found.why_no_cgroup1);
  } else {
    found.why_no_cgroup1 = "the memory controller belongs to cgroup v2";
  }
  return found;
}

}  // namespace bulkhead::internal

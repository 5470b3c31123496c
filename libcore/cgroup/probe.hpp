#pragma once

#include <sys/types.h>

#include <string>
#include <tuple>

#include "libcore/cgroup/home.hpp"

namespace bulkhead::internal {

/// The host's answer to the greeting. Brings the shared slots' descriptor, if there is one.
struct configure_order {
  pid_t host = 0;
  std::string cgroup_root{};
  bool wants_cgroup = true;
  bool own_scope = false;
};

/// What the spawner found on this machine.
struct probe_notice {
  cgroup_home home{};
  std::string why_no_cgroup2{};
  std::string why_no_cgroup1{};
  /// The worker program was built with a sanitizer, whose reservations defeat `RLIMIT_DATA`.
  bool sanitized = false;
  static auto fields(auto& x) {
    return std::tie(x.home.version, x.home.directory, x.home.prefix, x.why_no_cgroup2,
                    x.why_no_cgroup1, x.sanitized);
  }
};

/// For the warden, before it forks the spawner: claims a home for cgroups if one can be had. With
/// `own_scope` that may move the caller to another unit of systemd's.
probe_notice probe_machine(const configure_order& configuration);

}  // namespace bulkhead::internal

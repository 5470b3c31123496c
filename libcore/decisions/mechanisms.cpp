#include "libcore/decisions/mechanisms.hpp"

#include <sys/resource.h>

#include <algorithm>

#include <bulkhead/run_options.hpp>

namespace bulkhead::internal {
namespace {

failure unavailable(mechanism asked, const std::string& why, std::string_view remedy) {
  return {.kind = failure_kind::start_failed,
          .message = "the " + std::string{to_string(asked)} + " mechanism is not available (" +
                     why + "); " + std::string{remedy}};
}

}  // namespace

bool may_use_cgroup(mechanism asked) {
  return asked != mechanism::rlimit && asked != mechanism::watch;
}

std::size_t data_allowance(mechanism asked) {
  if (asked != mechanism::automatic) return 0;
  rlimit stack{};
  ::getrlimit(RLIMIT_STACK, &stack);
  // OpenBLAS, for one, reserves a buffer of this size for each thread that calls it.
  constexpr std::size_t buffer = 128_MiB;
  return (64 + 2 * usable_cpus()) * (std::min<std::size_t>(stack.rlim_cur, 4_GiB) + buffer);
}

result<enforcement> choose_mechanisms(mechanism asked, bool named_cgroup_root,
                                      const probe_notice& found) {
  const auto cgroup = found.home.version;
  const auto status_of = [&](mechanism version, const std::string& why_not) {
    return mechanism_status{version, cgroup == version,
                            cgroup == version ? found.home.directory : why_not};
  };
  const std::string no_rlimit = "a sanitizer's reservations count against RLIMIT_DATA";
  enforcement chosen{asked,
                     asked,
                     {status_of(mechanism::cgroup2, found.why_no_cgroup2),
                      status_of(mechanism::cgroup1, found.why_no_cgroup1),
                      {mechanism::rlimit, !found.sanitized, found.sanitized ? no_rlimit : ""},
                      {mechanism::watch, true, ""}}};
  if (asked == mechanism::rlimit && found.sanitized) {
    return unavailable(asked, no_rlimit, "use the automatic mechanism");
  }
  if (!may_use_cgroup(asked)) return chosen;

  const bool any_version = asked == mechanism::automatic || asked == mechanism::cgroup;
  if (cgroup != mechanism::none && (any_version || asked == cgroup)) {
    chosen.for_functions = chosen.for_commands = cgroup;
  } else if (asked == mechanism::automatic && !named_cgroup_root) {
    // Runtimes such as the JVM reserve far more than they use, and cannot start under an rlimit.
    chosen.for_commands = mechanism::watch;
    chosen.for_functions = found.sanitized ? mechanism::watch : mechanism::rlimit;
  } else {
    return unavailable(any_version ? mechanism::cgroup : asked,
                       "v2: " + chosen.mechanisms[0].note + "; v1: " + chosen.mechanisms[1].note,
                       "set Delegate=yes in the service, run under `systemd-run --user --scope -p "
                       "Delegate=yes`, name a delegated cgroup as the cgroup root, or use the "
                       "automatic mechanism");
  }
  return chosen;
}

}  // namespace bulkhead::internal

#include "libcore/cgroup/clone_into.hpp"

#include <linux/sched.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>

namespace bulkhead::internal {

pid_t clone_into(int directory) {
  static bool refused = false;
  // Another thread could hold one of the allocator's locks, which only `fork` takes care of.
  if (refused || __libc_single_threaded == 0) return -1;
  clone_args request{};
  request.flags = CLONE_INTO_CGROUP;
  request.exit_signal = SIGCHLD;
  request.cgroup = static_cast<unsigned>(directory);
  const auto child = static_cast<pid_t>(::syscall(SYS_clone3, &request, sizeof request));
  // Filters answer ENOSYS or EPERM, and kernels before 5.7 E2BIG. Only a shortage passes.
  refused = child < 0 && errno != EAGAIN && errno != ENOMEM;
  return child;
}

}  // namespace bulkhead::internal

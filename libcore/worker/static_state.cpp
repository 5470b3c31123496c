#include "libcore/worker/static_state.hpp"

#include <algorithm>

#include "libcore/os/descriptors.hpp"
#include "libcore/process/tree.hpp"

namespace bulkhead::internal {
namespace {

bool has_other_threads() {
  return std::ranges::any_of(threads_of(::getpid()), [](pid_t thread) {
    return thread != ::getpid() && !is_exiting(thread);
  });
}

/// Some libraries, OpenBLAS for one, end their threads for a fork and start them again on demand.
bool has_threads_across_fork() {
  if (!has_other_threads()) return false;
  const pid_t trial = checked(::fork(), "start a process");
  if (trial == 0) ::_exit(EXIT_SUCCESS);
  await_child(trial);
  return has_other_threads();
}

bool is_read_at_an_offset(int number) {
  const int flags = ::fcntl(number, F_GETFL);
  if (flags < 0 || (flags & O_PATH) != 0 || (flags & O_ACCMODE) == O_WRONLY) return false;
  const auto type = status_of(number).st_mode;
  return S_ISREG(type) || S_ISDIR(type) || S_ISBLK(type);
}

}  // namespace

static_state::static_state(int first, int last) : survives_fork_{!has_threads_across_fork()} {
  for (int number = first; number <= last; ++number) {
    if (!is_read_at_an_offset(number)) continue;
    if (open_again(number)) {
      readable_files_.push_back(number);
    } else {
      survives_fork_ = false;
    }
  }
}

void static_state::unshare_files() const {
  constexpr auto action = "reopen a file that a static initializer opened";
  for (const int number : readable_files_) {
    const auto again = open_again(number);
    const int flags = (::fcntl(number, F_GETFD) & FD_CLOEXEC) != 0 ? O_CLOEXEC : 0;
    checked(::dup3(checked(again.get(), action), number, flags), action);
  }
}

}  // namespace bulkhead::internal

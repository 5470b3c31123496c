#include "libcore/process/handle.hpp"

#include <poll.h>
#include <sys/wait.h>

#include <algorithm>
#include <thread>

#include "libcore/process/tree.hpp"

namespace bulkhead::internal {

process_handle::process_handle(pid_t pid) : pid_{pid}, pidfd_{open_pidfd(pid)} {
  if (!pidfd_ && errno != ESRCH) start_time_ = start_time_of(pid);
}

bool process_handle::still_has_its_number() const {
  if (!pidfd_) {
    if (!start_time_) return false;
    // Being short of descriptors to read it with must not spare a process.
    const auto now = start_time_of(pid_);
    return now ? now == start_time_ : ::kill(pid_, 0) == 0;
  }
  pollfd exit{pidfd_.get(), POLLIN, 0};
  return ::poll(&exit, 1, 0) == 0;
}

bool process_handle::signal(int number) const {
  // A filter may allow `pidfd_open` and yet deny this.
  if (pidfd_ && signal_pidfd(pidfd_.get(), number)) return true;
  return still_has_its_number() && ::kill(pid_, number) == 0;
}

bool process_handle::await_end(duration patience) const {
  if (pidfd_) {
    pollfd exit{pidfd_.get(), POLLIN, 0};
    const auto wait = std::chrono::ceil<std::chrono::milliseconds>(patience).count();
    return uninterrupted([&] { return ::poll(&exit, 1, static_cast<int>(wait)); }) != 0;
  }
  constexpr duration shortest_nap = std::chrono::microseconds{100};
  const auto began = clock::now();
  while (still_has_its_number() && !has_ended(pid_)) {
    const auto waited = clock::now() - began;
    if (waited >= patience) return false;
    std::this_thread::sleep_for(std::clamp(waited / 4, shortest_nap, 100 * shortest_nap));
  }
  return true;
}

std::optional<siginfo_t> process_handle::reap() const {
  siginfo_t status{};
  const auto wait_for = [&](idtype_t kind, int id) {
    return uninterrupted([&] { return ::waitid(kind, static_cast<id_t>(id), &status, WEXITED); });
  };
  if (pidfd_ && wait_for(P_PIDFD, pidfd_.get()) == 0) return status;
  // `P_PIDFD` came one release after `pidfd_open`.
  const bool by_number = pidfd_ ? errno != ECHILD : still_has_its_number();
  if (by_number && wait_for(P_PID, pid_) == 0) return status;
  return std::nullopt;
}

}  // namespace bulkhead::internal

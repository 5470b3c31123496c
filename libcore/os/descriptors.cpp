#include "libcore/os/descriptors.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <filesystem>
#include <map>

namespace bulkhead::internal {

std::vector<numbered_file> inheritable_descriptors() {
  std::vector<numbered_file> found;
  rlimit limit{};
  checked(::getrlimit(RLIMIT_NOFILE, &limit), "read RLIMIT_NOFILE");
  for (const auto& entry : std::filesystem::directory_iterator{"/proc/self/fd"}) {
    const int number = std::stoi(entry.path().filename());
    if (number <= STDERR_FILENO || ::fcntl(number, F_GETFD) != 0) continue;
    if (static_cast<rlim_t>(number) >= limit.rlim_max) continue;
    found.push_back({number, copy_descriptor(number, "copy an inherited descriptor")});
  }
  return found;
}

bool are_descriptors_scarce() {
  constexpr rlim_t ample = 64;
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  const unique_fd lowest_free{::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)};
  if (!lowest_free) return errno == EMFILE;
  return limit.rlim_cur - static_cast<rlim_t>(lowest_free.get()) <
         std::min(ample, limit.rlim_cur / 2);
}

void leave_open_only(std::map<int, int> sources) {
  constexpr auto action = "pass on an inherited descriptor";
  // Out of the way first, since one file may sit on the number that another is to get.
  for (auto& [number, source] : sources) {
    while (sources.contains(source)) source = checked(::dup(source), action);
  }
  for (const auto& [number, source] : sources) checked(::dup2(source, number), action);

  unsigned first = STDERR_FILENO + 1;
  for (const auto& [number, source] : sources) {
    close_descriptors(std::exchange(first, static_cast<unsigned>(number) + 1),
                      static_cast<unsigned>(number) - 1);
  }
  close_descriptors(first);
}

unique_fd open_again(int number) {
  constexpr int lasting = O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DIRECT | O_NOATIME;
  const auto path = path_of_descriptor(number);
  unique_fd again{::open(path.c_str(), (::fcntl(number, F_GETFL) & lasting) | O_CLOEXEC)};
  const auto offset = again ? ::lseek(number, 0, SEEK_CUR) : 0;
  if (offset > 0 && ::lseek(again.get(), offset, SEEK_SET) < 0) return {};
  return again;
}

}  // namespace bulkhead::internal

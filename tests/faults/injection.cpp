#include "tests/faults/injection.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <string_view>

namespace test {
namespace {

struct countdown {
  std::atomic<int> remaining;
  std::array<char, 32> only;
  std::array<char, 32> victim;
};

countdown* shared = nullptr;

bool fails(const char* name, int error) {
  if (shared == nullptr || shared->remaining <= 0) return false;
  if (shared->only[0] != 0 && std::strcmp(shared->only.data(), name) != 0) return false;
  if (shared->remaining.fetch_sub(1) != 1) return false;
  std::strncpy(shared->victim.data(), name, shared->victim.size() - 1);
  errno = error;
  return true;
}

using any_function = long (*)(long, long, long, long, long, long, long);

any_function original(const char* name) {
  return reinterpret_cast<any_function>(::dlsym(RTLD_NEXT, name));
}

}  // namespace

void share_faults() {
  constexpr const char* variable = "BULKHEAD_TEST_COUNTDOWN";
  if (std::getenv(variable) == nullptr) {
    const int file = ::memfd_create("countdown", 0);
    if (::ftruncate(file, sizeof(countdown)) != 0) std::abort();
    const auto path = "/proc/" + std::to_string(::getpid()) + "/fd/" + std::to_string(file);
    ::setenv(variable, path.c_str(), 1);
  }
  const int file = ::open(std::getenv(variable), O_RDWR);
  shared = static_cast<countdown*>(
      ::mmap(nullptr, sizeof(countdown), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
  ::close(file);
}

void arm_fault(int nth, const char* only) {
  shared->victim = shared->only = {};
  std::strncpy(shared->only.data(), only, shared->only.size() - 1);
  shared->remaining = nth;
}

std::string disarm_fault() {
  shared->remaining = 0;
  return shared->victim.data();
}

// Integer and pointer arguments travel alike, so one signature serves every function.
#define FAIL_WHEN(name, error, condition, label)                                           \
  extern "C" long failing_##name(long, long, long, long, long, long, long) __asm__(#name); \
  long failing_##name(long a, long b, long c, long d, long e, long f, long g) {            \
    static std::atomic<any_function> real;                                                 \
    if (real == nullptr) real = original(#name);                                           \
    return (condition) && fails(label, error) ? -1 : real.load()(a, b, c, d, e, f, g);     \
  }
#define FAIL(name, error) FAIL_WHEN(name, error, true, #name)

FAIL(socketpair, EMFILE)
FAIL(pipe2, EMFILE)
FAIL(memfd_create, EMFILE)
FAIL(ftruncate, ENOMEM)
FAIL(pwrite, ENOMEM)
FAIL(pread, ENOMEM)
FAIL(open, EMFILE)
FAIL(openat, EMFILE)
FAIL(mkdir, ENOSPC)
FAIL(eventfd, EMFILE)
FAIL(signalfd, EMFILE)
FAIL(epoll_create1, EMFILE)
FAIL(sendmsg, ENOBUFS)
FAIL(recvmsg, ENOMEM)
FAIL(fork, EAGAIN)
FAIL(execve, ENOMEM)
FAIL(execv, ENOMEM)
FAIL(dup2, EMFILE)
FAIL(dup3, EMFILE)
FAIL(setsid, EPERM)
FAIL(setpgid, EPERM)
FAIL(prctl, EINVAL)
FAIL(setrlimit, EPERM)
FAIL(chdir, EACCES)
FAIL_WHEN(write, ENOMEM, static_cast<int>(a) > STDERR_FILENO && c != sizeof(std::uint64_t), "write")
FAIL_WHEN(fcntl, EMFILE, static_cast<int>(b) != F_GETFD, "fcntl")
FAIL_WHEN(mmap, ENOMEM, (d & MAP_SHARED) != 0, "mmap")
FAIL_WHEN(epoll_ctl, ENOSPC, static_cast<int>(b) == 1, "epoll_ctl")
FAIL_WHEN(syscall, ENOSYS, a == SYS_pidfd_open || a == SYS_landlock_create_ruleset,
          a == SYS_pidfd_open ? "pidfd_open" : "landlock")

// The child of a real vfork would return through this frame and destroy it.
extern "C" long failing_vfork() __asm__("vfork");
long failing_vfork() { return fails("vfork", EAGAIN) ? -1 : original("fork")(0, 0, 0, 0, 0, 0, 0); }

}  // namespace test

#include "tests/faults/injection.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <string_view>
#include <utility>

namespace test {
namespace {

struct countdown {
  std::atomic<int> remaining;
  std::array<char, 32> function;
};

countdown* shared = nullptr;

bool fails(const char* name, int error) {
  if (shared == nullptr || shared->remaining <= 0) return false;
  if (std::strcmp(shared->function.data(), name) != 0 || shared->remaining-- != 1) return false;
  errno = error;
  return true;
}

/// The system calls that are made by number.
constexpr std::array<std::pair<long, const char*>, 9> numbered_calls{
    {{SYS_pidfd_open, "pidfd_open"},
     {SYS_landlock_create_ruleset, "landlock_create_ruleset"},
     {SYS_landlock_add_rule, "landlock_add_rule"},
     {SYS_landlock_restrict_self, "landlock_restrict_self"},
     {SYS_prctl, "SYS_prctl"},
     {SYS_setpgid, "SYS_setpgid"},
     {SYS_dup3, "SYS_dup3"},
     {SYS_capset, "capset"},
     {SYS_seccomp, "seccomp"}}};

const char* name_of_call(long number) {
  for (const auto& [known, name] : numbered_calls) {
    if (known == number) return name;
  }
  return nullptr;
}

std::vector<std::string>& names() {
  static auto all = [] {
    std::vector<std::string> first{"vfork"};
    for (const auto& call : numbered_calls) first.emplace_back(call.second);
    return first;
  }();
  return all;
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

const std::vector<std::string>& faultable_functions() { return names(); }

void arm_fault(const std::string& function, int nth) {
  shared->function = {};
  function.copy(shared->function.data(), shared->function.size() - 1);
  shared->remaining = nth;
}

bool disarm_fault() { return shared->remaining.exchange(0) <= 0; }

// Integer and pointer arguments travel alike, so one signature serves every function.
#define INTERPOSE(name, error, condition, label)                                           \
  extern "C" long failing_##name(long, long, long, long, long, long, long) __asm__(#name); \
  long failing_##name(long a, long b, long c, long d, long e, long f, long g) {            \
    static std::atomic<any_function> real;                                                 \
    if (real == nullptr) real = original(#name);                                           \
    return (condition) && fails(label, error) ? -1 : real.load()(a, b, c, d, e, f, g);     \
  }
#define FAIL_WHEN(name, error, condition)                          \
  const bool listed_##name = !names().emplace_back(#name).empty(); \
  INTERPOSE(name, error, condition, #name)
#define FAIL(name, error) FAIL_WHEN(name, error, true)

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
FAIL(setpgid, EPERM)
FAIL(setrlimit, EPERM)
FAIL(chdir, EACCES)
FAIL(statfs, ENOMEM)
FAIL_WHEN(prctl, EINVAL, static_cast<int>(a) != PR_SET_NAME)
// Writing to an eventfd, which is how Asio wakes its thread, cannot fail.
FAIL_WHEN(write, ENOMEM, static_cast<int>(a) > STDERR_FILENO && c != sizeof(std::uint64_t))
FAIL_WHEN(fcntl, EMFILE, static_cast<int>(b) != F_GETFD)
FAIL_WHEN(mmap, ENOMEM, (d & MAP_SHARED) != 0)
FAIL_WHEN(epoll_ctl, ENOSPC, static_cast<int>(b) == EPOLL_CTL_ADD)
INTERPOSE(syscall, ENOSYS, name_of_call(a) != nullptr, name_of_call(a))

// The child returns through this frame first, so there must be none: this file is optimized, which
// makes the last call a jump.
extern "C" long failing_vfork() __asm__("vfork");
long failing_vfork() {
  if (fails("vfork", EAGAIN)) return -1;
  return reinterpret_cast<long (*)()>(::dlsym(RTLD_NEXT, "vfork"))();
}

}  // namespace test

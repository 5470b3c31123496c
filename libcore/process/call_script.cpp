#include "libcore/process/call_script.hpp"

#include <linux/sched.h>
#include <sys/syscall.h>

#include <cerrno>
#include <csignal>

namespace bulkhead::internal {
namespace {

#if defined(__x86_64__) && defined(__LP64__)

constinit bool scripts_refused = false;

/// `clone3`, with a child that makes `calls` for as long as their results are accepted.
long clone_and_call(const clone_args& request, const void* calls, std::atomic<bool>& gave_up) {
  long result = SYS_clone3;
  asm volatile(
      "   syscall\n"
      "   test %%rax, %%rax\n"
      "   jnz 3f\n"
      "1: mov (%%rbx), %%rax\n"  // The number and the arguments.
      "   mov 8(%%rbx), %%rdi\n"
      "   mov 16(%%rbx), %%rsi\n"
      "   mov 24(%%rbx), %%rdx\n"
      "   mov 32(%%rbx), %%r10\n"
      "   syscall\n"
      "   add $56, %%rbx\n"
      "   cmp -16(%%rbx), %%rax\n"  // The least and the most that it accepts.
      "   jl 2f\n"
      "   cmp -8(%%rbx), %%rax\n"
      "   jle 1b\n"
      "2: movb $1, (%[gave_up])\n"
      "   mov %[exit], %%eax\n"
      "   mov $1, %%edi\n"
      "   syscall\n"
      "3:"
      : "+&a"(result)
      : "D"(&request), "S"(sizeof request),
        "b"(calls), [gave_up] "r"(&gave_up), [exit] "i"(SYS_exit)
      : "rcx", "rdx", "r10", "r11", "cc", "memory");
  return result;
}

#else

constinit bool scripts_refused = true;

long clone_and_call(const clone_args& /*request*/, const void* /*calls*/,
                    std::atomic<bool>& /*gave_up*/) {
  return -ENOSYS;
}

#endif

}  // namespace

bool call_script::is_available() { return !scripts_refused; }

pid_t call_script::start() {
  static_assert(sizeof(call) == 7 * sizeof(long));
  add(error, SYS_getpid);  // Never fails, so the child exits here.
  clone_args request{};
  request.flags = CLONE_VM | CLONE_CLEAR_SIGHAND;
  request.exit_signal = SIGCHLD;
  if (cgroup_ >= 0) {
    request.flags |= CLONE_INTO_CGROUP;
    request.cgroup = static_cast<unsigned>(cgroup_);
  }
  const long child = clone_and_call(request, calls_.data(), gave_up_);
  if (child > 0) return static_cast<pid_t>(child);
  // Filters and emulators answer ENOSYS or EPERM, and old kernels EINVAL. Only a shortage is
  // temporary.
  scripts_refused = child != -EAGAIN && child != -ENOMEM;
  return -1;
}

}  // namespace bulkhead::internal

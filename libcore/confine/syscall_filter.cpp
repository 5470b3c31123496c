#include <linux/fs.h>
#include <linux/sockios.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <initializer_list>
#include <memory>
#include <system_error>

#include "libcore/confine/attribute_call.hpp"
#include "libcore/confine/confine.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

using condition = scmp_arg_cmp;

/// An option that `prctl` does not have, and the error by which the filter makes itself known.
constexpr int confinement_query = 0x42756c6b;
constexpr int confinement_answer = EDOM;

/// The kernel ignores the upper half of an `int` argument, so the filter must too.
condition is(unsigned argument, std::uint64_t value, std::uint64_t mask = 0xffffffff) {
  return {argument, SCMP_CMP_MASKED_EQ, mask, value & mask};
}
condition is_not(unsigned argument, std::uint64_t value) {
  return {argument, SCMP_CMP_NE, value, 0};
}

class syscall_filter {
 public:
  syscall_filter() {
    errno = ENOMEM;
    if (!context_) throw_errno("create a seccomp filter");
  }

  /// Calls that this architecture or this libseccomp does not know are passed over.
  void deny(std::initializer_list<const char*> calls, std::initializer_list<condition> when = {},
            int error = EPERM) {
    for (const char* call : calls) {
      const int number = ::seccomp_syscall_resolve_name(call);
      if (number >= 0) deny(number, when, error);
    }
  }

  void deny(int number, std::initializer_list<condition> when, int error) {
    check(::seccomp_rule_add_array(context_.get(), SCMP_ACT_ERRNO(error), number,
                                   static_cast<unsigned>(when.size()), when.begin()));
  }

  /// The call then waits for an answer through `listener`.
  void hold(int number) { check(::seccomp_rule_add(context_.get(), SCMP_ACT_NOTIFY, number, 0)); }

  void load() { check(::seccomp_load(context_.get())); }
  unique_fd listener() const { return unique_fd{::seccomp_notify_fd(context_.get())}; }

 private:
  static void check(int status) {
    errno = -status;
    checked(status, "install the seccomp filter");
  }

  std::unique_ptr<void, void (*)(scmp_filter_ctx)> context_{::seccomp_init(SCMP_ACT_ALLOW),
                                                            ::seccomp_release};
};

void deny_sockets(syscall_filter& filter, bool allow_network) {
  // Local sockets stay shut even then: they reach daemons that act outside the sandbox.
  for (unsigned family = 0; family <= AF_INET6; ++family) {
    if (!allow_network || (family != AF_INET && family != AF_INET6)) {
      filter.deny({"socket"}, {is(0, family)});
    }
  }
  filter.deny({"socket"}, {{0, SCMP_CMP_GT, AF_INET6, 0}});
  // One end of a datagram pair can still send to any named socket.
  for (const unsigned type : {SOCK_DGRAM, SOCK_RAW})
    filter.deny({"socketpair"}, {is(1, type, 0xf)});
  filter.deny({"socketpair"}, {is_not(0, AF_UNIX)});
}

/// With the tree held in one process group, one signal ends all of it, however fast it forks.
void deny_leaving_the_tree(syscall_filter& filter) {
  filter.deny({"setsid", "setpgid", "unshare", "setns"});
  for (const unsigned flag : {CLONE_PARENT, CLONE_NEWUSER}) {
    filter.deny({"clone"}, {is(0, flag, flag)});
  }
  for (const unsigned option : {PR_SET_CHILD_SUBREAPER, PR_SET_PDEATHSIG}) {
    filter.deny({"prctl"}, {is(0, option)});
  }
  // A filter cannot see their arguments. On ENOSYS, libraries fall back to the older calls.
  filter.deny({"clone3", "openat2", "io_uring_setup"}, {}, ENOSYS);
}

void deny_reaching_others(syscall_filter& filter) {
  filter.deny({"ptrace",
               "process_vm_readv",
               "process_vm_writev",
               "pidfd_getfd",
               "process_madvise",
               "perf_event_open",
               "bpf",
               "userfaultfd",
               "keyctl",
               "add_key",
               "request_key",
               "shmget",
               "shmat",
               "shmctl",
               "msgget",
               "msgsnd",
               "msgrcv",
               "msgctl",
               "semget",
               "semop",
               "semtimedop",
               "semctl",
               "mq_open",
               "mq_unlink",
               "ioprio_set",
               "syslog"});
  filter.deny({"prlimit64", "sched_setaffinity", "sched_setscheduler", "sched_setparam",
               "sched_setattr", "migrate_pages", "move_pages"},
              {is_not(0, 0)});
  filter.deny({"setpriority"}, {is_not(0, PRIO_PROCESS)});
  filter.deny({"setpriority"}, {is_not(1, 0)});
  for (const unsigned request : {TIOCSTI, TIOCLINUX}) filter.deny({"ioctl"}, {is(1, request)});
}

/// Those that attribute_call.hpp does not know.
void deny_other_attribute_calls(syscall_filter& filter) {
  filter.deny(
      {"utime", "utimes", "futimesat", "utimensat_time64", "chown32", "fchown32", "lchown32"});
  // On this error, tools that copy permissions fall back from access lists to the mode.
  filter.deny({"setxattr", "lsetxattr", "fsetxattr", "removexattr", "lremovexattr", "fremovexattr"},
              {}, EOPNOTSUPP);
  for (const std::uint64_t request : {FS_IOC_SETFLAGS, FS_IOC_FSSETXATTR}) {
    filter.deny({"ioctl"}, {is(1, request)});
  }
  // fchmodat2, setxattrat, removexattrat and file_setattr, which older libseccomps cannot name.
  for (const int number : {452, 463, 466, 469}) filter.deny(number, {}, ENOSYS);
}

/// As with `chmod`, such a file would lend the host's identity.
void deny_creating_set_id_files(syscall_filter& filter) {
  for (const unsigned bit : {S_ISUID, S_ISGID}) {
    for (const unsigned flag : {O_CREAT, O_TMPFILE}) {
      filter.deny({"open"}, {is(1, flag, flag), is(2, bit, bit)});
      filter.deny({"openat"}, {is(2, flag, flag), is(3, bit, bit)});
    }
    filter.deny({"creat", "mknod"}, {is(1, bit, bit)});
    filter.deny({"mknodat"}, {is(2, bit, bit)});
  }
}

/// Before version 3, Landlock does not stop truncation.
void deny_truncating(syscall_filter& filter) {
  filter.deny({"truncate"});
  for (const unsigned mode : {O_RDONLY, O_ACCMODE}) {
    filter.deny({"open"}, {is(1, mode | O_TRUNC, O_ACCMODE | O_TRUNC)});
    filter.deny({"openat"}, {is(2, mode | O_TRUNC, O_ACCMODE | O_TRUNC)});
  }
}

/// Before version 6, Landlock does not stop signals, and a filter can single out only the root.
void deny_signals(syscall_filter& filter) {
  const auto self = static_cast<std::uint64_t>(::getpid());
  filter.deny({"kill", "tkill", "tgkill", "rt_sigqueueinfo", "rt_tgsigqueueinfo"},
              {is_not(0, self)});
  filter.deny({"pidfd_send_signal"});
  for (const unsigned command : {F_SETOWN, F_SETOWN_EX}) filter.deny({"fcntl"}, {is(1, command)});
  for (const unsigned request : {FIOSETOWN, SIOCSPGRP}) filter.deny({"ioctl"}, {is(1, request)});
}

syscall_filter common_filter(const confinement& rules, int landlock_abi, bool in_cgroup) {
  syscall_filter filter;
  deny_sockets(filter, rules.allow_network);
  deny_leaving_the_tree(filter);
  deny_reaching_others(filter);
  deny_other_attribute_calls(filter);
  deny_creating_set_id_files(filter);
  // A listener of the worker's own would come before ours, and could let the held calls through.
  constexpr auto new_listener = SECCOMP_FILTER_FLAG_NEW_LISTENER;
  filter.deny({"seccomp"}, {is(1, new_listener, new_listener)});
  filter.deny({"prctl"}, {is(0, confinement_query)}, confinement_answer);
  // Only a cgroup sees memory that is held in a file and never mapped.
  if (!in_cgroup) filter.deny({"memfd_create", "memfd_secret"}, {}, ENOSYS);
  if (landlock_abi < 3) deny_truncating(filter);
  if (landlock_abi < 6) deny_signals(filter);
  return filter;
}

}  // namespace

unique_fd install_syscall_filter(const confinement& rules, int landlock_abi, bool in_cgroup) {
  if (!rules.allow_write.empty()) {
    auto holding = common_filter(rules, landlock_abi, in_cgroup);
    try {
      for (const int number : attribute_call_numbers()) holding.hold(number);
      holding.load();
      return holding.listener();
    } catch (const std::system_error&) {
      // A process can be under only one listener, and some containers have their own.
    }
  }
  auto refusing = common_filter(rules, landlock_abi, in_cgroup);
  for (const int number : attribute_call_numbers()) refusing.deny(number, {}, EPERM);
  refusing.load();
  return {};
}

bool is_confined() {
  return ::prctl(confinement_query, 0, 0, 0, 0) < 0 && errno == confinement_answer;
}

}  // namespace bulkhead::internal

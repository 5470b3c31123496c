// test_restrict PROFILE[,PROFILE...] PROGRAM [ARG...]: runs a program with fewer system calls.

#include <sched.h>
#include <seccomp.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <sstream>
#include <string>

namespace {

constexpr int skipped = 77;

[[noreturn]] void give_up(const std::string& why, int status = EXIT_FAILURE) {
  std::puts(why.c_str());
  std::exit(status);
}

class filter {
 public:
  /// A profile, or the name of one call that is to be missing.
  void add(const std::string& profile) {
    if (profile == "docker") return add_docker();
    if (profile == "old-kernel") return add_old_kernel();
    if (profile == "no-blind-close") return add_no_blind_close();
    deny(profile, ENOSYS);
  }

  void load() {
    if (::seccomp_load(rules_) != 0) give_up("skipped: no seccomp filter can be loaded", skipped);
  }

 private:
  template <class... Conditions>
  void add_rule(std::uint32_t action, const std::string& call, Conditions... conditions) {
    const int number = ::seccomp_syscall_resolve_name(call.c_str());
    const int status =
        ::seccomp_rule_add(rules_, action, number, sizeof...(conditions), conditions...);
    if (status != 0 && status != -EEXIST) give_up("cannot make a rule for " + call);
  }

  void deny(const std::string& calls, unsigned error) {
    std::istringstream names{calls};
    for (std::string call; names >> call;) add_rule(SCMP_ACT_ERRNO(error), call);
  }

  /// The calls that Docker's default profile keeps from a container with default capabilities,
  /// but for obsolete ones.
  void add_docker() {
    deny(
        "kcmp pidfd_getfd process_madvise perf_event_open bpf userfaultfd fanotify_init "
        "io_uring_setup io_uring_enter io_uring_register add_key keyctl request_key "
        "get_mempolicy set_mempolicy mbind migrate_pages move_pages "
        "setns unshare mount umount2 pivot_root fsopen fsconfig fsmount fspick move_mount "
        "open_tree "
        "mount_setattr open_by_handle_at quotactl swapon swapoff sethostname setdomainname "
        "acct reboot kexec_load kexec_file_load init_module finit_module delete_module "
        "syslog settimeofday clock_settime iopl ioperm vhangup",
        EPERM);
    deny("clone3", ENOSYS);
    for (const scmp_datum_t flag : {CLONE_NEWNS, CLONE_NEWCGROUP, CLONE_NEWUTS, CLONE_NEWIPC,
                                    CLONE_NEWUSER, CLONE_NEWPID, CLONE_NEWNET}) {
      add_rule(SCMP_ACT_ERRNO(EPERM), "clone", scmp_arg_cmp{0, SCMP_CMP_MASKED_EQ, flag, flag});
    }
  }

  void add_old_kernel() {
    deny(
        "clone3 close_range pidfd_open pidfd_send_signal pidfd_getfd openat2 faccessat2 "
        "epoll_pwait2",
        ENOSYS);
    constexpr scmp_datum_t p_pidfd = 3;
    add_rule(SCMP_ACT_ERRNO(EINVAL), "waitid", scmp_arg_cmp{0, SCMP_CMP_EQ, p_pidfd, 0});
  }

  /// Kills a process that closes every number up to its limit, at one that no test opens.
  void add_no_blind_close() {
    add_rule(SCMP_ACT_KILL_PROCESS, "close", scmp_arg_cmp{0, SCMP_CMP_EQ, 1000, 0});
  }

  scmp_filter_ctx rules_ = ::seccomp_init(SCMP_ACT_ALLOW);
};

}  // namespace

int main(int argc, char** argv) {
  if (argc < 3) give_up("usage: test_restrict PROFILE[,PROFILE...] PROGRAM [ARG...]");
  filter rules;
  std::istringstream profiles{argv[1]};
  for (std::string profile; std::getline(profiles, profile, ',');) rules.add(profile);
  rules.load();
  ::execvp(argv[2], argv + 2);
  std::perror(argv[2]);
  return EXIT_FAILURE;
}

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "libcore/cgroup/job_cgroup.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

enum birthplace : std::uint8_t { born_inside, moved_in, left_outside };

void fail_clone3_with(unsigned error) {
  std::array<sock_filter, 4> code{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                                   BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 0, 1),
                                   BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
                                   BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog filter{code.size(), code.data()};
  ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
}

int exit_code_of(pid_t child) {
  int status = 0;
  ::waitpid(child, &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

/// From a child, since a filter is for life.
int birth_in(internal::job_cgroup& cgroup, bool only_executes, unsigned clone3_error = 0) {
  if (const pid_t spawner = ::fork(); spawner != 0) return exit_code_of(spawner);
  if (clone3_error != 0) fail_clone3_with(clone3_error);
  if (const pid_t worker = cgroup.fork_member(only_executes); worker != 0) {
    ::_exit(exit_code_of(worker));
  }
  const bool was_inside = cgroup.holds(::getpid());
  if (!cgroup.join() || !cgroup.holds(::getpid())) ::_exit(left_outside);
  ::_exit(was_inside ? born_inside : moved_in);
}

void run_in(internal::job_cgroup& cgroup, const std::string& script) {
  const pid_t worker = cgroup.fork_member(true);
  if (worker == 0) {
    if (cgroup.join()) ::execl("/bin/sh", "sh", "-c", script.c_str(), nullptr);
    ::_exit(EXIT_FAILURE);
  }
  exit_code_of(worker);
}

bool is_alone_in_guest() {
  if (__libc_single_threaded != 0 && std::getenv("BULKHEAD_TEST_EMULATED") != nullptr) return true;
  skip("it needs a process and a v2 cgroup to itself; run ./dev test-cgroup2");
  return false;
}

}  // namespace

TEST_SUITE_BEGIN("cgroup2");

TEST_CASE("a command is born in its cgroup, or moves in where clone3 fails") {
  if (!is_alone_in_guest()) return;
  const auto home = internal::claim_cgroup_home(mechanism::cgroup2, "", ::getpid());
  {
    internal::job_cgroup cgroup{home, 64_MiB};
    CHECK(birth_in(cgroup, false) == moved_in);
    for (const unsigned error : {ENOSYS, EPERM, E2BIG}) {
      CHECK(birth_in(cgroup, true, error) == moved_in);
    }
  }
  for (const bool takes_births : {true, false}) {
    auto variant = home;
    variant.takes_births = takes_births;
    internal::job_cgroup cgroup{variant, 64_MiB};
    CHECK(birth_in(cgroup, true) == (takes_births ? born_inside : moved_in));
    internal::call_script script;
    const auto entrance = cgroup.admit(script);
    script.add(internal::call_script::anything, SYS_ppoll, 0, 0, 0, 0);
    const pid_t waiting = script.start();
    REQUIRE(waiting > 0);
    CHECK(eventually([&] { return cgroup.holds(waiting); }));
    ::kill(waiting, SIGKILL);
    exit_code_of(waiting);
  }
  internal::release_cgroup_home(home);
}

TEST_CASE("a cgroup serves the next worker only if the last one left no mark on it") {
  if (!is_alone_in_guest()) return;
  const auto home = internal::claim_cgroup_home(mechanism::cgroup2, "", ::getpid());
  {
    internal::job_cgroup used{home, 16_MiB};
    for (const bool only_executes : {false, true, false}) {
      CHECK(birth_in(used, only_executes) == (only_executes ? born_inside : moved_in));
      CHECK(used.recycle());
    }
    run_in(used, "dd if=/dev/zero of=/dev/null count=1 bs=8M status=none");
    CHECK(used.peak() >= 8_MiB);
    // Only some kernels can reset a peak.
    CHECK((!used.recycle() || used.peak() <= 1_MiB));
  }
  for (const std::string mark : {"dd if=/dev/zero of=/dev/null count=1 bs=64M", "mkdir $own/below",
                                 "echo 1G > $own/memory.max",
                                 "echo 0 > $own/../bulkhead-host/cgroup.procs; "
                                 "echo +memory > $own/cgroup.subtree_control"}) {
    CAPTURE(mark);
    internal::job_cgroup marked{home, 16_MiB};
    REQUIRE(marked.recycle());
    run_in(marked, "own=/sys/fs/cgroup$(cut -d : -f 3 /proc/self/cgroup); " + mark);
    CHECK_FALSE(marked.recycle());
  }
  internal::release_cgroup_home(home);
}

TEST_SUITE_END();

}  // namespace test

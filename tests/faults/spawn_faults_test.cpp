#include "tests/faults/injection.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

const bool joined = (share_faults(), true);

/// Gives "ok" for the right verdict.
using attempt = std::function<std::string(runtime&)>;

/// False if `work`, with the spawner's launch, makes fewer such calls.
bool fail_one_call(const attempt& work, const std::string& function, int nth) {
  INFO("call ", nth, " of ", function);
  const leak_check leaks;
  runtime rt{options()};
  arm_fault(function, nth);
  const auto verdict = work(rt);
  const bool failed = disarm_fault();
  const bool is_clear =
      verdict.starts_with("start_failed: ") || verdict.starts_with("runtime_error: lost when");
  CHECK_MESSAGE((verdict == "ok" || (failed && is_clear)), verdict);
  fixture::check_at_rest(rt);
  if (verdict == "ok") return failed;
  // A probe that failed stands for the life of its spawner.
  const auto again = work(rt);
  CHECK_MESSAGE((again == "ok" || contains(again, "mechanism is not available")), again);
  return failed;
}

/// Returns the functions that `work` calls.
std::set<std::string> fail_each_call(const attempt& work) {
  std::set<std::string> victims;
  for (const auto& function : faultable_functions()) {
    for (int nth = 1; fail_one_call(work, function, nth); ++nth) victims.insert(function);
  }
  return victims;
}

}  // namespace

TEST_SUITE_BEGIN("faults");

TEST_CASE("whichever call fails on a function's way, its cap holds and nothing leaks") {
  const auto victims = fail_each_call([](runtime& rt) -> std::string {
    const auto done = rt.run(act, "hog 12", {.memory = 4_MiB});
    if (done) return "the cap was dropped";
    return status(done) == "memory_exceeded" ? "ok" : why(done);
  });
  for (const auto* call :
       {"vfork", "execve", "fork", "socketpair", "memfd_create", "mmap", "sendmsg", "setpgid",
        "prctl", "dup3", "pidfd_open", "epoll_ctl", "SYS_prctl", "SYS_setpgid", "SYS_dup3"}) {
    CHECK_MESSAGE(victims.contains(call), std::string{call});
  }
}

TEST_CASE("whichever call fails on a command's way, it runs right or not at all") {
  const auto victims = fail_each_call([](runtime& rt) -> std::string {
    const auto done = rt.run(exec, {.argv = {"cat"}, .input = "text", .directory = "/"});
    return !done ? why(done) : done->out == "text" ? "ok" : "wrong output";
  });
  for (const auto* call : {"pipe2", "execv", "chdir", "dup2"}) CHECK(victims.contains(call));
}

TEST_CASE("whichever call fails on a behaviour's way, the pool recovers") {
  CHECK_FALSE(fail_each_call([](runtime& rt) {
                pool workers{rt};
                auto held = workers.acquire(puppets, "", {.memory = 64_MiB});
                return held ? why(held->call(adding, 1)) : why(held);
              }).empty());
}

TEST_CASE("whichever call fails on a confined command's way, it is confined or does not run") {
  if (runtime rt{options()}; !can_confine(rt)) return;
  const scratch_folder outside;
  const scratch_folder inside;
  spit(outside / "file", "");
  const auto probe = shell("cd " + outside.path.string() +
                           "; chmod 700 file || touch new || echo kept out; setsid -w true || "
                           "[ $(ulimit -Hs) != $(ulimit -s) ] || echo kept down; "
                           "grep CapEff /proc/self/status");
  const auto victims = fail_each_call([&](runtime& rt) -> std::string {
    const auto done = rt.run(exec, probe, {.confine = confinement{.allow_write = {inside.path}}});
    if (!done) return why(done);
    return done->out == "kept out\nkept down\nCapEff:\t0000000000000000\n" ? "ok" : done->out;
  });
  for (const auto* call :
       {"landlock_add_rule", "landlock_restrict_self", "capset", "seccomp", "statfs"}) {
    CHECK_MESSAGE(victims.contains(call), std::string{call});
  }
}

TEST_CASE("whichever call fails, a confined worker is not given the kernel's files") {
  if (runtime rt{options()}; !can_confine(rt)) return;
  const confinement rules{.allow_write = {"/sys/fs/cgroup"}};
  CHECK(fail_each_call([&](runtime& rt) -> std::string {
          const auto done = rt.run(square, 1, {.confine = rules});
          if (done) return "it ran";
          return contains(why(done), "lift its own limits") ? "ok" : why(done);
        }).contains("statfs"));
}

TEST_CASE_FIXTURE(fixture, "where the kernel has no Landlock, confined work does not run") {
  const scratch_folder folder;
  arm_fault("landlock_create_ruleset", 1);
  const auto done = rt.run(act, "mark " + folder / "ran", {.confine = confinement{}});
  CHECK(disarm_fault());
  CHECK(contains(why(done), "start_failed: this kernel cannot confine workers"));
  CHECK(slurp(folder / "ran").empty());
}

TEST_SUITE_END();

}  // namespace test

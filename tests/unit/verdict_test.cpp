#include "libcore/decisions/verdict.hpp"

#include <csignal>

#include "actors/pool/policy.hpp"
#include "actors/supervise/policy.hpp"
#include "libcore/cgroup/delegation.hpp"
#include "libcore/cgroup/oom_evidence.hpp"
#include "libcore/decisions/mechanisms.hpp"
#include "libcore/os/mounts.hpp"
#include "libcore/spawner/sampling_period.hpp"
#include "tests/support/fixture.hpp"

namespace test {

using namespace internal;

TEST_SUITE_BEGIN("unit");

TEST_CASE("verdicts follow the order of the evidence") {
  const run_options capped{.memory = 64_MiB};
  const exit_report oom{.signal = SIGKILL, .exceeded = exceeded_limit::memory};
  const exit_report quiet_oom{.exit_code = 0, .exceeded = exceeded_limit::memory};
  const auto says = [](failure_kind kind) { return failure{kind, "so it says"}; };
  const std::vector<std::pair<evidence, std::string>> table{
      {{.report = {.exit_code = 0}, .complete = true}, "ok"},
      {{.report = {.signal = SIGSEGV}, .complete = true}, "ok"},
      {{.decided = cancelled(), .options = capped, .report = oom, .complete = true}, "cancelled"},
      {{.decided = timed_out(1s), .report = {.exit_code = 0}, .complete = true}, "timeout"},
      {{.complete = true}, "ok"},
      {{.options = capped, .complete = true}, "runtime_error"},
      {{.options = capped, .report = oom}, "memory_exceeded"},
      {{.options = capped, .report = quiet_oom, .complete = true}, "memory_exceeded"},
      {{.options = capped, .last_words = says(failure_kind::memory_exceeded)}, "memory_exceeded"},
      {{.last_words = says(failure_kind::memory_exceeded)}, "runtime_error"},
      {{.last_words = says(failure_kind::timeout)}, "runtime_error"},
      {{.last_words = says(failure_kind::version_mismatch)}, "version_mismatch"},
      {{.options = capped, .report = {.signal = SIGKILL}}, "runtime_error"},
      {{.options = capped, .report = {.exit_code = 137}}, "runtime_error"},
      {{.report = {.exit_code = 0}}, "runtime_error"},
      {{.report = {.exit_code = 1}, .born = false}, "start_failed"},
      {{.report = {.exceeded = exceeded_limit::cpu_time}}, "cpu_time_exceeded"},
      {{.report = {.exceeded = exceeded_limit::processes}}, "process_limit_exceeded"},
      {{}, "runtime_error"}};
  for (const auto& [facts, expected] : table) {
    const auto verdict = judge(facts);
    CHECK((verdict ? to_string(verdict->kind) : "ok") == expected);
  }
}

TEST_CASE("mechanisms are chosen from what the probe found") {
  const probe_notice with{.home = {mechanism::cgroup2, "/somewhere"}};
  const probe_notice sanitized{.sanitized = true};
  const auto choice = [](mechanism asked, const probe_notice& found) {
    const auto chosen = choose_mechanisms(asked, false, found);
    if (!chosen) return status(chosen);
    return std::string{to_string(chosen->for_functions)} + ' ' +
           std::string{to_string(chosen->for_commands)};
  };
  CHECK(choice(mechanism::automatic, with) == "cgroup2 cgroup2");
  CHECK(choice(mechanism::automatic, {}) == "rlimit watch");
  CHECK(choice(mechanism::automatic, sanitized) == "watch watch");
  CHECK(choice(mechanism::rlimit, {}) == "rlimit rlimit");
  CHECK(choice(mechanism::rlimit, sanitized) == "start_failed");
  CHECK(choice(mechanism::cgroup, {}) == "start_failed");
  CHECK(choice(mechanism::cgroup1, with) == "start_failed");
}

TEST_CASE("a process's cgroup is found below the mount that shows it") {
  const std::string mounts =
      "30 1 0:26 / /sys/fs/cgroup/uni\\040fied rw - cgroup2 cgroup2 rw\n"
      "31 1 0:27 /box /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,cpu,memory\n";
  CHECK(find_cgroup("", "0::/a/b\n", mounts) == "/sys/fs/cgroup/uni fied/a/b");
  CHECK(find_cgroup("memory", "4:cpu,memory:/box/a\n", mounts) == "/sys/fs/cgroup/memory/a");
  CHECK_FALSE(find_cgroup("memory", "4:cpu,memory:/boxes\n", mounts));
  CHECK_FALSE(find_cgroup("memory", "0::/\n", mounts));
  CHECK_FALSE(find_cgroup("", "0::/../other\n", mounts));
}

TEST_CASE("a kill counts unless it was for a nested runtime's own cap") {
  const auto events = [](int oom, int kills, const std::string& more = "") {
    return "max 7\noom " + std::to_string(oom) + "\noom_kill " + std::to_string(kills) + '\n' +
           more;
  };
  const std::vector<std::tuple<std::string, std::string, std::string, bool>> table{
      {"page cache met the cap", events(0, 0), events(0, 0), false},
      {"an allocation failed, and nobody died", events(1, 0), events(1, 0), false},
      {"its own cap", events(1, 1), events(1, 1), true},
      {"a cap further out", events(0, 1), events(0, 1), true},
      {"a cap further in", events(0, 0), events(1, 1), false},
      {"a cap further in, Linux 5.17", events(0, 0, "oom_group_kill 0\n"),
       events(1, 1, "oom_group_kill 1\n"), false},
      {"its own cap, victims further in, Linux 5.10", events(1, 0), events(1, 4), true},
      {"its own cap, victims further in, Linux 5.17", events(1, 0, "oom_group_kill 1\n"),
       events(1, 4, "oom_group_kill 1\n"), true},
      {"unreadable counters", "", "", false}};
  for (const auto& [name, local, hierarchical, expected] : table) {
    const std::string situation = name;
    CAPTURE(situation);
    CHECK(proves_oom_kill(local, hierarchical) == expected);
  }
}

TEST_CASE("the innermost unit decides who is asked about delegation") {
  const auto unit = [](const std::string& directory) -> std::string {
    const auto found = enclosing_unit(directory);
    if (!found) return "none";
    return found->cgroup.filename().string() + (found->of_user ? " of a user" : "");
  };
  const std::string manager = "/cg/user.slice/user-7.slice/user@7.service";
  CHECK(unit("/cg") == "none");
  CHECK(unit("/cg/system.slice/mine") == "none");
  CHECK(unit("/cg/system.slice/a.b.service/sub") == "a.b.service");
  CHECK(unit(manager + "/mine") == "user@7.service");
  CHECK(unit(manager + "/app.slice/term.scope") == "term.scope of a user");
  CHECK(unit(manager + "/box.scope/payload/system.slice/db.service") == "db.service");
}

TEST_CASE("a worker's cgroup is told from the others that bear Bulkhead's name") {
  CHECK(is_in_worker_cgroup("/cg/a.service/bulkhead-12-ab3-1"));
  CHECK(is_in_worker_cgroup("/cg/a.service/bulkhead-12-ab3-1/bulkhead-host"));
  CHECK_FALSE(is_in_worker_cgroup("/cg/a.service/bulkhead-host"));
  CHECK_FALSE(is_in_worker_cgroup("/cg/bulkhead-12-ab3.scope"));
  CHECK_FALSE(is_in_worker_cgroup("/cg/bulkhead-a-b-c.service"));
}

TEST_CASE("the kernel's files are found wherever they are mounted") {
  const std::string mounts =
      "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
      "21 20 0:5 / /proc rw - proc proc rw\n"
      "22 20 0:6 / /srv/data rw - tmpfs proc rw\n"
      "23 20 0:26 /box /srv/a\\040jail/cg rw shared:9 - cgroup2 none rw\n";
  CHECK(find_kernel_files("/", mounts) == "/proc");
  CHECK(find_kernel_files("/proc", mounts) == "/proc");
  CHECK(find_kernel_files("/srv", mounts) == "/srv/a jail/cg");
  for (const auto* path : {"/srv/data", "/srv/a", "/pro", "/srv/a jail/cg2"}) {
    CHECK_FALSE(find_kernel_files(path, mounts));
  }
}

TEST_CASE("admission prefers a warm worker, then a free place, then making room") {
  const pool_options two{.max_workers = 2, .total_memory_budget = 100, .max_restarts = 1};
  const std::vector<std::pair<pool_census, admission>> table{
      {{.has_idle_match = true, .resident_bytes = 500, .recent_failures = 9}, admission::reuse},
      {{.has_idle_other = true, .places_taken = 1, .recent_failures = 1}, admission::start},
      {{.has_idle_other = true, .places_taken = 2}, admission::evict},
      {{.has_idle_other = true, .places_taken = 2, .leaving = 1}, admission::await_departure},
      {{.places_taken = 2}, admission::exhausted},
      {{.places_taken = 1, .resident_bytes = 100}, admission::over_budget},
      {{.recent_failures = 2}, admission::too_many_restarts}};
  for (const auto& [census, expected] : table) CHECK(admit(two, census) == expected);
}

TEST_CASE("samples spread out with the number of processes, and least for small trees") {
  CHECK(sampling_period(21, {.jobs = 20, .processes = 40}) == 4ms);
  CHECK(sampling_period(1, {.jobs = 100, .processes = 100}) == 10ms);
  CHECK(sampling_period(993, {.jobs = 8, .processes = 1000}) == 100ms);
  CHECK(sampling_period(1, {.jobs = 8, .processes = 1000}) == 4ms);
}

TEST_CASE("backoff doubles up to its limit") {
  const supervisor_options policy{.backoff = 1s, .max_backoff = 5s};
  CHECK(backoff_before(policy, 1) == 1s);
  CHECK(backoff_before(policy, 3) == 4s);
  CHECK(backoff_before(policy, 1000) == 5s);
  CHECK(backoff_before({}, 1000) == 0s);
}

TEST_SUITE_END();

}  // namespace test

#include <linux/magic.h>
#include <sys/vfs.h>

#include <csignal>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

const run_options capped{.memory = 64_MiB};
/// Without `fullblock`, a signal would cut the one read short.
const std::string dd = "dd if=/dev/zero iflag=fullblock count=1 ";
const std::string hog = dd + "of=/dev/null bs=300M";

/// Under a forced rlimit a command only sees a failed allocation.
bool commands_get_memory_verdicts() {
  if (asked_mechanism() != mechanism::rlimit) return true;
  skip("a forced rlimit counts reservations, and has no evidence on commands");
  return false;
}

bool is_on_disk(const scratch_folder& folder) {
  struct statfs filesystem{};
  ::statfs(folder.path.c_str(), &filesystem);
  if (filesystem.f_type != TMPFS_MAGIC && filesystem.f_type != RAMFS_MAGIC) return true;
  skip("the temporary folder is in memory; set TMPDIR to one on a disk");
  return false;
}

const task count_strings{"count_strings", [](const std::vector<std::string>& all) {
                           spit(all.front(), "ran");
                           return all.size();
                         }};

const task nest_with_cap{"nest_with_cap",
                         [](const std::pair<std::size_t, std::string>& what, context& ctx) {
                           return status(ctx.map(act, {what.second}, {.memory = what.first}));
                         }};

}  // namespace

TEST_SUITE_BEGIN("memory");

TEST_CASE_FIXTURE(fixture, "a function past its cap is memory_exceeded, however it allocates") {
  for (const auto* script : {"hog 200", "malloc 200", "share 200", "burst 80", "hog 40; hog 40",
                             "hog 200; exit 0", "hog 200; hang"}) {
    const std::string name = script;
    CAPTURE(name);
    const auto done = rt.run(act, script, capped);
    REQUIRE(status(done) == "memory_exceeded");
    CHECK(contains(why(done), "64 MiB cap (" + std::string{to_string(done.usage.mechanism)}));
  }
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "every worker gets the whole cap, whatever the concurrency") {
  meeting all;
  auto mapped = in_background([&] {
    return rt.map(act, strings(4, "hog 40; " + all.action()), {.memory = 64_MiB, .concurrency = 4});
  });
  for (int worker = 0; worker < 4; ++worker) all.arrival();
  all.release(4);
  CHECK(why(mapped.get()) == "ok");
}

TEST_CASE_FIXTURE(fixture, "an argument that alone exceeds the cap never reaches the function") {
  const scratch_folder folder;
  auto argument = folder / "ran";
  argument.resize(24_MiB);
  CHECK(status(rt.run(mark_and_measure, argument, {.memory = 16_MiB})) == "memory_exceeded");

  strings small_until_decoded(700'000);
  small_until_decoded.front() = folder / "ran";
  CHECK(status(rt.run(count_strings, small_until_decoded, {.memory = 16_MiB})) ==
        "memory_exceeded");
  CHECK(slurp(folder / "ran").empty());

  CHECK(rt.run(mark_and_measure, argument, capped).value() == 24_MiB);
  CHECK(slurp(folder / "ran") == "ran\n");
}

TEST_CASE_FIXTURE(fixture, "a command past its cap is memory_exceeded, even with exit code 0") {
  if (!commands_get_memory_verdicts()) return;
  for (const auto& script : {hog, hog + "; exit 0", hog + "; sleep 300"}) {
    CAPTURE(script);
    CHECK(status(rt.run(exec, shell(script), capped)) == "memory_exceeded");
  }
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "the cap covers the whole tree") {
  const std::string child = dd + "bs=30M 2>/dev/null | sleep 300";
  const auto four = "for i in 1 2 3 4; do (setsid sh -c '" + child + "' &); done; sleep 300";
  CHECK(status(rt.run(exec, shell(four), capped)) == "memory_exceeded");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "pages that forked children share count once") {
  CHECK(why(rt.run(act, "hog 30; fork 4; system sleep 0.1", capped)) == "ok");
}

TEST_CASE_FIXTURE(fixture, "signals, exit codes and words about memory prove nothing") {
  const auto verdict = [&](const std::string& script) {
    auto done = rt.run(exec, shell(script), capped);
    REQUIRE(status(done) == "runtime_error");
    return std::move(done).error();
  };
  CHECK(verdict("kill -9 $$").signal == SIGKILL);
  CHECK(verdict("exit 137").exit_code == 137);
  CHECK(verdict("kill -SEGV $$").signal == SIGSEGV);
  CHECK(verdict("echo bad_alloc >&2; exit 1").output.err == "bad_alloc\n");
  CHECK(rt.run(act, "sigkill", capped).error().signal == SIGKILL);
  CHECK(status(rt.run(act, "throw_bad_alloc", capped)) == "runtime_error");
}

TEST_CASE_FIXTURE(fixture, "page cache is not the job's memory") {
  const scratch_folder folder;
  if (!is_on_disk(folder)) return;
  const auto file = folder / "large";
  const auto done = rt.run(
      exec, shell("head -c 300M /dev/zero > " + file + " && cat " + file + " > /dev/null"), capped);
  CHECK(why(done) == "ok");
  CHECK(done.usage.peak_bytes < 32_MiB);
  CHECK(why(rt.run(act, "map_file " + file, capped)) == "ok");
  CHECK(why(rt.map(act, strings(2, "map_file " + file),
                   {.memory = 64_MiB, .concurrency = 1, .isolation = isolation::warm})) == "ok");
}

TEST_CASE_FIXTURE(fixture, "reserved address space is not memory") {
  CHECK(why(rt.run(act, "reserve 8192", capped)) == "ok");
  if (!commands_get_memory_verdicts()) return;
  CHECK(why(rt.run(act, "threads 12", capped)) == "ok");
  // dd allocates its buffer, and reads nothing into it.
  CHECK(why(rt.run(exec, shell("dd if=/dev/null of=/dev/null bs=1G"), capped)) == "ok");
}

TEST_CASE_FIXTURE(fixture, "runtimes that reserve much start under a modest cap") {
  if (!commands_get_memory_verdicts()) return;
  for (const auto& argv : {strings{"java", "-version"}, strings{"node", "-e", "0"}}) {
    if (std::getenv("BULKHEAD_TEST_EMULATED") != nullptr || !rt.run(exec, {.argv = argv})) {
      skip(argv[0] + " is not installed, or too slow under emulation");
      continue;
    }
    CHECK(why(rt.run(exec, {.argv = argv}, {.memory = 256_MiB})) == "ok");
  }
}

TEST_CASE_FIXTURE(fixture, "a job's peak is its own, not an earlier job's or the host's") {
  const std::string ballast(500_MiB, 'x');
  const std::vector jobs{shell(dd + "of=/dev/null bs=40M"), shell("true"), shell(hog),
                         shell("true")};
  const auto all = rt.map_settled(exec, jobs, {.memory = 64_MiB, .concurrency = 1});
  CHECK(all[0].usage.peak_bytes > 35_MiB);
  for (const auto index : {1U, 3U}) {
    CHECK(why(all[index]) == "ok");
    CHECK(all[index].usage.peak_bytes > 0);
    CHECK(all[index].usage.peak_bytes < 16_MiB);
  }
  CHECK(ballast.back() == 'x');
}

TEST_CASE_FIXTURE(fixture, "a nested run inherits the cap in full and can only lower it") {
  CHECK(rt.run(act, "hog 40; nest 2 hog 40, say fits", capped).value() == "fits");
  CHECK(rt.run(act, "nest 1 hog 200", capped).value() == "nested memory_exceeded");
  CHECK(rt.run(nest_with_cap, {1_GiB, "hog 200"}, capped).value() == "memory_exceeded");
  CHECK(rt.run(nest_with_cap, {16_MiB, "hog 40"}, capped).value() == "memory_exceeded");
}

TEST_CASE_FIXTURE(fixture, "a warm worker's hit cap is blamed on the item that hit it") {
  for (const auto& culprit : strings{"hog 200", "burst 70", "system " + hog + " 2>/dev/null"}) {
    CAPTURE(culprit);
    if (culprit.starts_with("system") && rt.probe()->for_functions == mechanism::rlimit) continue;
    const auto all =
        rt.map_settled(act, {"say a", "say b", culprit, "say d", "say e"},
                       {.memory = 64_MiB, .concurrency = 1, .isolation = isolation::warm});
    for (std::size_t index = 0; index < all.size(); ++index) {
      CHECK(status(all[index]) == (index == 2 ? "memory_exceeded" : "ok"));
    }
  }
}

TEST_CASE_FIXTURE(fixture, "every outcome names its mechanism") {
  const auto chosen = rt.probe().value();
  CHECK(rt.run(square, 1).usage.mechanism == chosen.for_functions);
  CHECK(rt.run(square, 1, {.isolation = isolation::warm}).usage.mechanism == chosen.for_functions);
  CHECK(rt.run(exec, shell("exit 1")).usage.mechanism == chosen.for_commands);
  if (const char* expected = std::getenv("BULKHEAD_TEST_EXPECT")) {
    CHECK(to_string(chosen.for_commands) == expected);
  }
}

TEST_CASE("asking for a cgroup where there is none fails with the remedy") {
  const leak_check leaks;
  const scratch_folder no_cgroup;
  for (const auto asked : {mechanism::cgroup, mechanism::automatic}) {
    runtime rt{{.mechanism = asked, .cgroup_root = no_cgroup.path}};
    const auto done = rt.run(square, 2, capped);
    CHECK(status(done) == "start_failed");
    CHECK(contains(why(done), "is not a cgroup"));
    CHECK(contains(why(done), "Delegate=yes"));
  }
}

TEST_SUITE_END();

}  // namespace test

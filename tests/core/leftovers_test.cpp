#include "tests/support/fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("cleanup");

TEST_CASE_FIXTURE(fixture, "a command's leftovers finish their work, and their output counts") {
  for (const std::string leave : {"", "setsid "}) {
    const auto done =
        rt.run(exec, shell("echo first; " + leave + "sh -c 'seq 20000 | sort -n | tail -1' &"));
    CHECK(done.value().out == "first\n20000\n");
    CHECK(done.usage.leftovers_killed == 0);
  }
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "leftovers that only sleep are killed and counted") {
  const auto done =
      without_waiting([&] { return rt.run(exec, shell("sleep 300 & setsid sleep 300 &")); });
  CHECK(why(done) == "ok");
  CHECK(done.usage.leftovers_killed == 2);
  CHECK(rt.run(act, "fork 1").usage.leftovers_killed == 1);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a linger that was asked for waits for sleepers, and zero for nothing") {
  const auto late = shell("(sleep 0.5; echo late) &");
  CHECK(rt.run(exec, late, {.linger = 1h}).value().out == "late\n");
  CHECK(rt.run(exec, shell("timeout 300 sh -c 'while :; do :; done' &"), {.linger = 0s})
            .usage.leftovers_killed > 0);
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "limits still apply to leftovers") {
  const std::string hog = "dd if=/dev/zero of=/dev/null iflag=fullblock count=1 bs=300M";
  // Under a forced rlimit, a command only sees its allocation fail.
  if (asked_mechanism() != mechanism::rlimit) {
    CHECK(status(rt.run(exec, shell("(sleep 0.1; " + hog + ") &"),
                        {.memory = 64_MiB, .linger = 1h})) == "memory_exceeded");
  }
  CHECK(status(rt.run(exec, shell("sleep 300 &"), {.timeout = 300ms, .linger = 1h})) == "timeout");
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "one job's end neither kills nor counts another's leftovers") {
  meeting lingering;
  auto slow = in_background([&] {
    return rt.run(exec, shell("setsid sh -c '" + lingering.script() + "; echo late' &"),
                  {.linger = 1h});
  });
  lingering.arrival();
  const auto quick = without_waiting([&] { return rt.run(exec, shell("sleep 300 &")); });
  CHECK(quick.usage.leftovers_killed == 1);
  lingering.release();
  CHECK(slow.get().value().out == "late\n");
}

TEST_CASE_FIXTURE(fixture,
                  "a worker has a process group of its own, but stays in the host's session") {
  const auto shown = rt.run(exec, shell("cut -d' ' -f1,5,6 /proc/$$/stat")).value().out;
  const auto pid = shown.substr(0, shown.find(' '));
  CHECK(shown == pid + ' ' + pid + ' ' + std::to_string(::getsid(0)) + '\n');
}

TEST_SUITE_END();

}  // namespace test

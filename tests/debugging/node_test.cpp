// A failure on another machine says as much as one on this.

#include <csignal>

#include "tests/debugging/mishaps.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

const task far_away{"far_away", suffer};
const task passing_on{"passing_on", [](const std::string& what, bool throws, context& ctx) {
                        auto inner = what == "hog" ? ctx.run(act, "hog 60", {.memory = 32_MiB})
                                                   : ctx.run(far_away, what);
                        if (throws) std::ignore = inner.value();
                        return inner;
                      }};

struct far_sufferer {
  std::string go(const std::string& what) const { return suffer(what); }
};
const behaviour<far_sufferer()> far_sufferers{"far_sufferer"};
const method going_far{far_sufferers, "go", &far_sufferer::go};

/// Returns the file in which the node had the program.
std::string check_failures_on(runtime& rt, const std::string& name) {
  const run_options there{.capture_output = true, .on = {name}};
  const auto crashed = rt.run(far_away, "null", there);
  REQUIRE(crashed.usage.node == name);
  const auto& place = crashed.error().backtrace.front();
  CHECK(crashed.error().message.ends_with("null pointer dereference at 0x0"));
  CHECK(contains(place.function, "write_through"));
  CHECK(place.file.ends_with("tests/debugging/mishaps.cpp"));
  CHECK(place.line == line_of_the_fault);

  CHECK(rt.run(far_away, "recursion", there).error().detail["stack_overflow"] == true);
  CHECK(
      contains(rt.run(far_away, "throw", there).error().backtrace.front().function, "throw_plain"));
  with_enough_time(20ms, [&](auto timeout) {
    const auto late = rt.run(far_away, "sleep", {.timeout = timeout, .on = {name}});
    return contains(to_string(late.error().backtrace), "sleep_long");
  });
  with_enough_time(50ms, [&](auto time) {
    const auto late = rt.run(far_away, "sleep", {.deadline = after(time), .on = {name}});
    return contains(to_string(late.error().backtrace), "sleep_long");
  });

  for (const bool throws : {false, true}) {
    CAPTURE(throws);
    const auto hog = rt.run(passing_on, {"hog", throws}, there).error().cause();
    CHECK(hog.value().kind == failure_kind::memory_exceeded);
    const auto crash = rt.submit(passing_on, {"null", throws}, there).get().error().cause();
    CHECK(crash.value().signal == SIGSEGV);
    CHECK(crash.value().backtrace.front().line == line_of_the_fault);
  }

  pool workers{rt};
  const auto leased = [&] { return workers.acquire(far_sufferers, {.on = {name}}).value(); };
  CHECK(leased().call(going_far, "null").error().backtrace.front().line == line_of_the_fault);
  with_enough_time(20ms, [&](auto timeout) {
    const auto late = leased().call(going_far, "sleep", {.timeout = timeout});
    return contains(to_string(late.error().backtrace), "sleep_long");
  });
  return place.module;
}

}  // namespace

TEST_SUITE_BEGIN("debugging");

TEST_CASE("backtraces and causes come from a node, also one that was sent the program") {
  const leak_check leaks;
  const scratch_folder folder;
  auto chosen = options();
  chosen.worker_program = folder / "program";
  chosen.nodes = {nearby("sharing")};
  std::filesystem::copy("/proc/self/exe", chosen.worker_program);
  runtime rt{chosen};
  CHECK(check_failures_on(rt, "sharing") == chosen.worker_program);

  // The host has it open, but the next node will not find it.
  std::filesystem::remove(chosen.worker_program);
  REQUIRE(rt.add_node({"bare", {"env", "XDG_CACHE_HOME=" + folder / "cache"}}));
  CHECK(check_failures_on(rt, "bare").starts_with(folder / "cache"));
}

TEST_SUITE_END();

}  // namespace test

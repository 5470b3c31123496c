#include <csignal>

#include "libcore/process/tree.hpp"
#include "tests/debugging/mishaps.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

const task suffering{"suffering", suffer};

struct sufferer {
  explicit sufferer(const std::string& what) { suffer(what); }
  std::string go(const std::string& what) const { return suffer(what); }
};
const behaviour<sufferer(std::string)> sufferers{"sufferer", "1"};
const method going{sufferers, "go", &sufferer::go};

/// Each word but the last is a level of nesting, and says how it passes a failure on.
result<std::string> delegate(const std::string& plan, context& ctx);
const task<std::string(std::string)> delegating{"delegating", delegate};

result<std::string> delegate(const std::string& plan, context& ctx) {
  const auto space = plan.find(' ');
  if (plan == "hog") return perform("hog 60", ctx);
  if (space == std::string::npos) return suffer(plan);
  auto all = ctx.map(delegating, {plan.substr(space + 1)}, {.memory = 32_MiB});
  if (!all && plan.starts_with("return")) return all.error();
  return all.value().front();
}

using limit = std::optional<std::chrono::nanoseconds>;
using way = std::function<failure(const std::string& what, limit timeout)>;

struct every_way : fixture {
  /// Calls `check` for each kind of worker.
  void each(const std::function<void(const way&)>& check) {
    auto reloading = options();
    reloading.start = start_method::exec;
    runtime other{reloading};
    std::vector<std::optional<confinement>> all_rules{std::nullopt};
    if (can_confine(rt)) all_rules.emplace_back(confinement{});
    for (const auto& rules : all_rules) {
      INFO("confined: ", rules.has_value());
      for (const auto level : {isolation::fresh, isolation::warm}) {
        INFO("warm: ", level == isolation::warm);
        check([&](const auto& what, limit timeout) {
          const auto all = rt.map_settled(suffering, {"nothing", what},
                                          {.timeout = timeout,
                                           .concurrency = 1,
                                           .isolation = level,
                                           .capture_output = true,
                                           .confine = rules});
          return all[1].error();
        });
      }
      INFO("a lease");
      pool workers{rt};
      check([&](const auto& what, limit timeout) {
        auto held = workers.acquire(sufferers, "nothing", {.confine = rules}).value();
        return held.call(going, what, {.timeout = timeout}).error();
      });
    }
    INFO("loaded anew");
    check([&](const auto& what, limit timeout) {
      return other.run(suffering, what, {.timeout = timeout, .capture_output = true}).error();
    });
  }

  failure once(const std::string& what, run_options chosen = {}) {
    chosen.capture_output = true;
    return rt.run(suffering, what, chosen).error();
  }
};

bool passes_through(const failure& error, std::string_view function) {
  return std::ranges::any_of(error.backtrace,
                             [&](const auto& frame) { return contains(frame.function, function); });
}

/// On a busy machine a limit can strike before the worker has got there, or can answer.
failure stuck_in(std::string_view function, const std::function<failure(limit)>& attempt) {
  failure last;
  with_enough_time(20ms, [&](auto timeout) {
    last = attempt(timeout);
    return passes_through(last, function);
  });
  return last;
}

}  // namespace

TEST_SUITE_BEGIN("debugging");

TEST_CASE_FIXTURE(every_way, "a crash gives its function, file and line, inlined calls included") {
  each([](const way& fail) {
    const auto error = fail("null", {});
    INFO(to_string(error), to_string(error.backtrace));
    CHECK(error.signal == SIGSEGV);
    CHECK(error.message.ends_with("null pointer dereference at 0x0"));
    REQUIRE(error.backtrace.size() >= 3);
    CHECK(contains(error.backtrace[0].function, "write_through"));
    CHECK(error.backtrace[0].file.ends_with("tests/debugging/mishaps.cpp"));
    CHECK(error.backtrace[0].line == line_of_the_fault);
    CHECK(error.backtrace[1].function == "test::mishaps::dereference_null()");
    CHECK(error.backtrace[1].line == line_of_the_fault + 4);
    CHECK_FALSE(passes_through(error, "bulkhead::internal"));
    CHECK_FALSE(passes_through(error, "basic_string"));
    CHECK_FALSE(contains(to_string(error), "\n"));
  });
}

TEST_CASE_FIXTURE(every_way, "a lambda is named by its variable, with its parameters once") {
  const auto function = once("null in a lambda").backtrace.front().function;
  // Clang numbers a lambda instead.
  CHECK_MESSAGE((function == "test::mishaps::measure_text::{lambda(std::string const&)#1}" ||
                 contains(function, "$_")),
                function);
}

TEST_CASE_FIXTURE(every_way, "a stack overflow is named, and its recursion is folded") {
  each([](const way& fail) {
    const auto error = fail("recursion", {});
    CHECK(error.signal == SIGSEGV);
    CHECK(contains(error.message, "stack overflow"));
    CHECK(error.detail["stack_overflow"] == true);
    CHECK(contains(error.backtrace.front().function, "recurse"));
    const auto printed = to_string(error.backtrace);
    CHECK_MESSAGE(contains(printed, "more frames repeat #"), printed);
    CHECK(std::ranges::count(printed, '\n') < 20);
  });
  const auto huge = once("huge frame");
  CHECK(contains(huge.message, "stack overflow"));
  CHECK(contains(huge.backtrace.front().function, "use_huge_frame"));
  if (!is_sanitized()) CHECK(contains(once("recursion in a thread").message, "ran out of stack"));
}

TEST_CASE_FIXTURE(every_way, "an exception gives its text, its causes and where it was thrown") {
  const std::string chain =
      "threw std::runtime_error: cannot load; caused by std::out_of_range: no row 7";
  each([&](const way& fail) {
    const auto plain = fail("throw", {});
    CHECK(plain.message == "threw std::out_of_range: no row 7");
    CHECK(contains(plain.backtrace.front().function, "throw_plain"));
    CHECK(fail("nested", {}).message == chain);
    for (const auto* what : {"throw in a thread", "noexcept"}) {
      const auto error = fail(what, {});
      INFO(to_string(error), to_string(error.backtrace));
      CHECK(error.kind == failure_kind::runtime_error);
      CHECK(error.signal == SIGABRT);
      CHECK(error.message.starts_with(chain));
      CHECK(passes_through(error, contains(what, "thread") ? "throw_nested" : "promise_not_to"));
    }
  });
  CHECK(once("many threads").message.starts_with("threw std::out_of_range: no row 7"));
  CHECK(once("joinable thread").message.starts_with("called std::terminate"));
  CHECK(rt.run(suffering, "nested", {.isolation = isolation::in_process}).error().message == chain);
}

TEST_CASE_FIXTURE(every_way, "a timeout gives where the worker was stuck") {
  each([](const way& fail) {
    for (const std::string what : {"sleep", "spin"}) {
      const auto error = stuck_in(what + "_long", [&](limit time) { return fail(what, time); });
      CHECK(error.kind == failure_kind::timeout);
      CHECK(error.message.starts_with("still running after"));
      CHECK(error.signal == SIGKILL);
    }
  });
}

TEST_CASE_FIXTURE(every_way, "so do a deadline, a limit on CPU time and a slow constructor") {
  CHECK(stuck_in("sleep_long", [&](limit time) {
          return once("sleep", {.deadline = after(*time)});
        }).message.starts_with("the deadline"));
  CHECK(stuck_in("spin_long", [&](limit time) { return once("spin", {.cpu_time = time}); }).kind ==
        failure_kind::cpu_time_exceeded);
  CHECK(stuck_in("sleep_long", [&](limit time) {
          pool workers{rt};
          return workers.acquire(sufferers, "sleep", {.start_timeout = *time}).error();
        }).kind == failure_kind::timeout);
}

TEST_CASE_FIXTURE(every_way, "being asked where it is neither wakes a worker nor spares it") {
  const auto graceful = stuck_in("sleep", [&](limit time) {
    return once("one sleep", {.timeout = time, .kill_grace = 5min});
  });
  CHECK(graceful.signal == SIGTERM);
  const auto deaf = without_waiting([&] { return once("deaf", {.timeout = 50ms}); });
  CHECK(deaf.kind == failure_kind::timeout);
  CHECK(deaf.signal == SIGKILL);
}

TEST_CASE_FIXTURE(every_way, "an abort, an exit, a null call and a thread's crash have a place") {
  for (const auto& [what, function] : {std::pair{"abort", "give_up"},
                                       {"exit", "leave"},
                                       {"null call", "call_null"},
                                       {"null in a thread", "dereference_null"}}) {
    const auto error = once(what);
    CHECK_MESSAGE(passes_through(error, function), to_string(error), to_string(error.backtrace));
    CHECK_FALSE(contains(error.message, "overflow"));
  }
  CHECK(once("exit").exit_code == 3);
  pool workers{rt};
  const auto unborn = workers.acquire(sufferers, "null").error();
  CHECK(unborn.kind == failure_kind::start_failed);
  CHECK(passes_through(unborn, "dereference_null"));
  CHECK(passes_through(unborn, "::sufferer(std::string const&)"));
}

TEST_CASE_FIXTURE(every_way, "a failed allocation has a place") {
  if (is_sanitized()) return skip("a sanitizer ends the process itself");
  const auto error = once("new", {.memory = 64_MiB});
  CHECK(error.kind == failure_kind::memory_exceeded);
  if (error.signal != SIGKILL) CHECK(passes_through(error, "allocate_too_much"));
}

TEST_CASE_FIXTURE(every_way, "a stack that cannot be walked keeps its signal and its first frame") {
  const auto error = once("ruined stack");
  CHECK(error.signal == SIGILL);
  CHECK(passes_through(error, "ruin_stack"));
}

TEST_CASE_FIXTURE(every_way, "a task's own handler, its children and commands are left alone") {
  for (const auto& [what, code] : {std::pair{"own handler", 77}, {"child", SIGSEGV}}) {
    const auto error = once(what);
    CHECK(error.exit_code == code);
    CHECK(error.backtrace.empty());
  }
  const auto command = rt.run(exec, shell("kill -SEGV $$")).error();
  CHECK(command.backtrace.empty());
  CHECK_FALSE(contains(command.message, "backtrace"));
}

TEST_CASE_FIXTURE(fixture, "the innermost failure of nested work is one call away") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    for (const std::string plan : {"return ", "throw ", "throw return throw "}) {
      CAPTURE(plan);
      const auto hog = rt.run(delegating, plan + "hog", {.isolation = level}).error().cause();
      REQUIRE(hog);
      CHECK(hog->kind == failure_kind::memory_exceeded);
      CHECK(hog->detail["cap_bytes"] == 32_MiB);
      CHECK(hog->index == 0);
      CHECK_FALSE(hog->cause());

      const auto crash = rt.run(delegating, plan + "null", {.isolation = level}).error().cause();
      REQUIRE(crash);
      CHECK(crash->signal == SIGSEGV);
      CHECK(crash->backtrace.front().line == line_of_the_fault);
    }
  }
  if (can_confine(rt)) {
    CHECK(rt.run(delegating, "throw null", {.confine = confinement{}}).error().cause()->signal ==
          SIGSEGV);
  }
  CHECK_FALSE(rt.run(delegating, "null").error().cause());
  CHECK_FALSE(rt.run(act, "error mine").error().cause());
}

TEST_CASE_FIXTURE(fixture, "a worker carries its task's name in ps") {
  const auto check = [](const std::string& pid, const std::string& name) {
    CHECK(slurp(internal::proc_path(std::stoi(pid), "comm")) == name + '\n');
    const auto words = slurp(internal::proc_path(std::stoi(pid), "cmdline"));
    CHECK(contains(words, '\0' + name + '\0'));
    CHECK_FALSE(contains(words, "--bulkhead"));
  };
  for (const auto level : {isolation::fresh, isolation::warm}) {
    meeting place;
    auto done = in_background([&] { return rt.run(act, place.action(), {.isolation = level}); });
    check(std::to_string(place.arrival()), "act");
    place.release();
    CHECK(done.get());
  }
  auto reloading = options();
  reloading.start = start_method::exec;
  runtime other{reloading};
  for (auto* one : {&rt, &other}) {
    pool workers{*one};
    const auto rules = can_confine(rt) ? std::optional{confinement{}} : std::nullopt;
    auto held = workers.acquire(puppets, "", {.confine = rules}).value();
    check(held.call(acting, "pid").value(), "puppet");
  }
}

TEST_SUITE_END();

}  // namespace test

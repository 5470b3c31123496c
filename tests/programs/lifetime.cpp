// test_lifetime SCENARIO: gives a runtime an unusual life, and exits with 0 if all went well.
// Without an argument it lists the scenarios.

#include <sys/wait.h>

#include <cstdlib>
#include <iostream>
#include <latch>
#include <map>
#include <thread>

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead;
using namespace std::chrono_literals;

namespace {

struct counter {
  int add(int amount) { return total += amount; }
  int hang(int /*unused*/, context& ctx) {
    ctx.progress("hanging", 0, 1);
    std::this_thread::sleep_for(5min);
    return total;
  }
  int total = 0;
};

const task twice{"twice", [](int x) { return 2 * x; }};
const task hang{"hang", [](int x, context& ctx) { return counter{}.hang(x, ctx); }};
const task quit{"quit", [](int code) -> int { std::exit(code); }};
const behaviour<counter()> counters{"counter", "1"};
const method adding{counters, "add", &counter::add};
const method hanging{counters, "hang", &counter::hang};

/// Made before `main`, and so also in every worker.
runtime global_runtime;

bool is_child = false;

void expect(bool holds, const char* what) {
  if (holds) return;
  std::cout << "wrong: " << what << std::endl;
  std::_Exit(EXIT_FAILURE);
}

void use(runtime& rt) { expect(rt.run(twice, 21).value_or(0) == 42, "a run"); }

runtime& static_runtime() {
  static runtime rt;
  return rt;
}

/// Leaves threads inside a run and a call, an idle worker, a lease and a pool.
void leave_work_outstanding(runtime& rt, pool& workers) {
  static std::latch under_way{2};
  const auto arrive = [](const progress& /*step*/) { under_way.count_down(); };
  std::thread{[&rt, arrive] { std::ignore = rt.run(hang, 0, {.on_progress = arrive}); }}.detach();
  std::thread{[busy = workers.acquire(counters).value(), arrive]() mutable {
    std::ignore = busy.call(hanging, 0, {.on_progress = arrive});
  }}.detach();
  static auto held = workers.acquire(counters).value();
  expect(held.call(adding, 1).has_value() && workers.acquire(counters).has_value(), "leases");
  under_way.wait();
}

void across_fork() {
  auto rt = std::make_optional<runtime>();
  auto workers = std::make_optional<pool>(*rt, pool_options{.max_workers = 2});
  auto held = workers->acquire(counters).value();
  expect(held.call(adding, 1).value_or(0) == 1, "a call before the fork");
  use(static_runtime());

  const pid_t child = ::fork();
  if (child == 0) {
    const auto is_refused = [](const auto& answer) {
      return !answer && answer.error().kind == failure_kind::invalid_request;
    };
    expect(is_refused(rt->run(twice, 1)) && is_refused(rt->probe()), "a run in the child");
    expect(is_refused(workers->acquire(counters)), "a pool in the child");
    expect(is_refused(pool{*rt}.acquire(counters)), "a new pool in the child");
    expect(is_refused(held.call(adding, 1)) && !held.valid(), "a lease in the child");
    held.release();
    workers.reset();
    rt.reset();
#ifndef __SANITIZE_THREAD__  // It allows no new thread in the child of a process with threads.
    use(rt.emplace());
    rt.reset();
#endif
    is_child = true;
    std::exit(EXIT_SUCCESS);
  }
  int status = -1;
  expect(::waitpid(child, &status, 0) == child && status == 0, "the child's exit");
  expect(held.call(adding, 1).value_or(0) == 2, "the parent's lease");
  use(*rt);
  use(static_runtime());
}

/// Its destructor runs after those of the thread's own variables.
struct last_user {
  ~last_user() { use(static_runtime()); }
};

void use_thread_local() {
  thread_local runtime rt;
  use(rt);
}

const std::map<std::string, void (*)()> scenarios{
    {"global", [] { use(global_runtime); }},
    {"static", [] { use(static_runtime()); }},
    {"used-by-a-static-destructor",
     [] {
       use(static_runtime());
       static const last_user late;
     }},
    {"thread-local",
     [] {
       std::jthread other{use_thread_local};
       use_thread_local();
     }},
    {"destroyed-elsewhere",
     [] {
       runtime rt;
       use(rt);
       std::jthread{[&rt] { const runtime taken{std::move(rt)}; }};
     }},
    {"made-elsewhere",
     [] {
       static std::optional<runtime> rt;
       static std::latch made{1};
       std::thread{[] {
         use(rt.emplace());
         made.count_down();
         std::this_thread::sleep_for(5min);
       }}.detach();
       made.wait();
       use(*rt);
       rt.reset();
     }},
    {"fork", across_fork},
    {"static-with-work-outstanding",
     [] {
       static pool workers{static_runtime(), {.max_workers = 3}};
       leave_work_outstanding(static_runtime(), workers);
     }},
    {"exit-with-work-outstanding",
     [] {
       runtime rt;
       pool workers{rt, {.max_workers = 3}};
       leave_work_outstanding(rt, workers);
       std::exit(EXIT_SUCCESS);
     }},
    {"exit-in-a-sink",
     [] {
       const auto leave = [](const progress& /*step*/) { std::exit(EXIT_SUCCESS); };
       expect(static_runtime().run(hang, 0, {.on_progress = leave}).has_value(), "exit");
     }},
    {"exit-in-a-hook",
     [] {
       static runtime rt{{.on_event = [](const worker_event& event) {
         if (event.kind == worker_event_kind::ended) std::exit(EXIT_SUCCESS);
       }}};
       static pool workers{rt};
       static const auto held = workers.acquire(counters);
       std::ignore = rt.run(twice, 1);
       std::this_thread::sleep_for(5min);
     }},
    {"exit-in-process", [] {
       std::ignore = static_runtime().run(quit, 0, {.isolation = isolation::in_process});
       std::this_thread::sleep_for(5min);
     }}};

}  // namespace

/// LeakSanitizer cannot see what only the parent's threads refer to.
// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" int __lsan_is_turned_off() { return is_child ? 1 : 0; }

int main(int argc, char** argv) {
  init(argc, argv);
  if (argc < 2) {
    for (const auto& [name, scenario] : scenarios) std::cout << name << '\n';
    return EXIT_SUCCESS;
  }
  scenarios.at(argv[1])();
}

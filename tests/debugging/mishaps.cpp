#include "tests/debugging/mishaps.hpp"

#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <map>
#include <stdexcept>
#include <thread>

// Compiled with optimization, as users' programs are. Each function does something after its last
// call, which would otherwise be a jump that leaves no frame.
#define MISHAP __attribute__((noinline, no_sanitize("undefined", "address", "thread")))

namespace test::mishaps {

volatile int steps = 0;
volatile int* volatile nowhere = nullptr;
void (*volatile no_function)() = nullptr;

constexpr unsigned fault_line = __LINE__ + 2;
[[gnu::always_inline]] inline void write_through(volatile int* pointer) {
  *pointer = 1;  // The line that the tests expect.
}

MISHAP void dereference_null() {
  write_through(nowhere);
  steps = 1;
}

const auto measure_text = [](const std::string& text)
                              MISHAP { *nowhere = static_cast<int>(text.size()); };

MISHAP void call_null() {
  no_function();
  steps = 2;
}

MISHAP void recurse() {
  if (steps >= 0) recurse();
  steps = 3;
}

MISHAP void use_huge_frame() {
  volatile unsigned char huge[64 << 20];
  huge[steps] = 1;
  steps = huge[steps];
}

/// Leaves the unwinder a stack pointer that leads nowhere.
MISHAP void ruin_stack() {
#ifdef __x86_64__
  asm volatile("mov $0x100000, %rsp; mov %rsp, %rbp; ud2");
#endif
  std::raise(SIGILL);
}

MISHAP void give_up() {
  if (steps >= 0) std::abort();
}

MISHAP void leave() {
  if (steps >= 0) std::exit(3);
}

MISHAP void throw_plain() {
  if (steps >= 0) throw std::out_of_range{"no row 7"};
}

MISHAP void throw_nested() {
  try {
    throw_plain();
  } catch (...) {
    std::throw_with_nested(std::runtime_error{"cannot load"});
  }
}

MISHAP void promise_not_to_throw() noexcept {
  throw_nested();
  steps = 4;
}

MISHAP void sleep_long() {
  for (int left = 300; left > 0; --left) ::sleep(1);
  steps = 5;
}

MISHAP void spin_long() {
  ::alarm(300);
  while (steps >= 0) {
  }
}

MISHAP void allocate_too_much() {
  static unsigned char* volatile kept;
  kept = new unsigned char[std::size_t{1} << 39U];
  steps = kept[0];
}

void in_thread(void (*work)()) { std::thread{work}.join(); }

void block_signals() {
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_BLOCK, &all, nullptr);
}

void crash_in_child() {
  const pid_t child = ::fork();
  if (child == 0) dereference_null();
  int status = 0;
  ::waitpid(child, &status, 0);
  ::_exit(WTERMSIG(status));
}

}  // namespace test::mishaps

namespace test {

const unsigned line_of_the_fault = mishaps::fault_line;

std::string suffer(const std::string& what) {
  using namespace mishaps;
  static const std::map<std::string, void (*)()> all{
      {"nothing", [] {}},
      {"null", dereference_null},
      {"null in a lambda", [] { measure_text(std::to_string(steps)); }},
      {"null call", call_null},
      {"recursion", recurse},
      {"huge frame", use_huge_frame},
      {"ruined stack", ruin_stack},
      {"abort", give_up},
      {"exit", leave},
      {"throw", throw_plain},
      {"nested", throw_nested},
      {"noexcept", promise_not_to_throw},
      {"sleep", sleep_long},
      {"spin", spin_long},
      {"new", allocate_too_much},
      {"child", crash_in_child},
      {"null in a thread", [] { in_thread(dereference_null); }},
      {"throw in a thread", [] { in_thread(throw_nested); }},
      {"recursion in a thread", [] { in_thread(recurse); }},
      {"joinable thread", [] { const std::thread forgotten{sleep_long}; }},
      {"deaf", [] { block_signals(), sleep_long(); }},
      {"one sleep", [] { ::sleep(300), ::_exit(42); }},
      {"own handler", [] { std::signal(SIGSEGV, [](int) { ::_exit(77); }), dereference_null(); }},
      {"many threads", [] {
         for (int left = 8; left > 0; --left) std::thread{throw_plain}.detach();
         sleep_long();
       }}};
  all.at(what)();
  return "survived";
}

}  // namespace test

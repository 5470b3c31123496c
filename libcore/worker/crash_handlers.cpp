#include "libcore/worker/crash_handlers.hpp"

#include <cxxabi.h>
#include <sys/syscall.h>
#include <unwind.h>

#include <cstdlib>
#include <thread>

#include "libcore/os/signals.hpp"
#include "libcore/wire/crash_record.hpp"
#include "libcore/worker/cap_guard.hpp"
#include "libcore/worker/output_buffers.hpp"
#include "libcore/worker/recorder.hpp"
#include "libcore/worker/thrown.hpp"

namespace bulkhead::internal {
namespace {

/// Untouched until a handler runs.
alignas(16) std::array<char, 131072> handlers_stack;

/// Takes effect when the handler returns, so that a core dump shows the crash and not the handler.
void die_by_default(int signal, siginfo_t* cause) {
  mask_signal(SIG_BLOCK, signal);
  std::signal(signal, SIG_DFL);
  if (::syscall(SYS_rt_tgsigqueueinfo, ::getpid(), ::gettid(), signal, cause) != 0) ::raise(signal);
}

void on_fatal_signal(int signal, siginfo_t* cause, void* context) {
  recorder::recover();
  if (signal == SIGSEGV || signal == SIGABRT) cap_guard::note_allocation_error();
  recorder::record_crash(cause, context);
  output_buffers::write_unfinished_line();
  die_by_default(signal, cause);
}

void on_inquiry(int signal, siginfo_t* cause, void* /*context*/) {
  auto* header = recorder::attached();
  if (header == nullptr || header->inquiry == inquiry_step::none) {
    return die_by_default(signal, cause);
  }
  const int error = errno;
  if (header->inquiry == inquiry_step::asked) recorder::record_call(crash_trigger::inquiry);
  auto step = inquiry_step::asked;
  header->inquiry.compare_exchange_strong(step, inquiry_step::answered);
  // This signal may have cut a sleep short. Keep the task from going on until its stop arrives.
  constexpr timespec nap{.tv_sec = 0, .tv_nsec = 500'000};
  while (header->inquiry == inquiry_step::answered) ::nanosleep(&nap, nullptr);
  errno = error;
}

void on_exit_call() {
  cap_guard::note_allocation_error();
  recorder::record_call(crash_trigger::exited, __builtin_return_address(0),
                        {reinterpret_cast<const void*>(&std::exit)});
}

[[noreturn]] void on_terminate() {
  static std::atomic<pid_t> first_thread = 0;
  pid_t earlier = 0;
  if (auto* header = recorder::attached()) {
    if (first_thread.compare_exchange_strong(earlier, ::gettid())) {
      cap_guard::note_allocation_error();
      recorder::record_call(crash_trigger::terminated, __builtin_return_address(0),
                            {reinterpret_cast<const void*>(&std::terminate),
                             reinterpret_cast<const void*>(&::_Unwind_Resume),
                             reinterpret_cast<const void*>(&abi::__cxa_throw)});
      const auto text = abi::__cxa_current_exception_type() == nullptr
                            ? "called std::terminate, as destroying a joinable thread does"
                            : thrown_text() + " (uncaught in a thread, or through noexcept)";
      record_thrown_cause(*header);
      header->words.leave(
          header->born != 0 ? failure_kind::runtime_error : failure_kind::start_failed, text);
    } else if (earlier != ::gettid()) {
      // The first one ends the process, once it has said why.
      std::this_thread::sleep_for(std::chrono::seconds{2});
    }
  }
  __gnu_cxx::__verbose_terminate_handler();
  std::abort();
}

void handle_if_free(int signal, void (*handler)(int, siginfo_t*, void*)) {
  struct sigaction action{};
  if (::sigaction(signal, nullptr, &action) != 0 || action.sa_handler != SIG_DFL) return;
  action.sa_sigaction = handler;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART;
  ::sigfillset(&action.sa_mask);
  // Walking a ruined stack can fault in its turn.
  ::sigdelset(&action.sa_mask, SIGSEGV);
  ::sigdelset(&action.sa_mask, SIGBUS);
  if (signal == SIGSEGV || signal == SIGBUS) action.sa_flags |= SA_NODEFER;
  ::sigaction(signal, &action, nullptr);
}

}  // namespace

void install_crash_handlers(pid_t spawner) {
  recorder::prepare(spawner);
  stack_t stack{};
  if (::sigaltstack(nullptr, &stack) == 0 && (stack.ss_flags & SS_DISABLE) != 0) {
    stack = {.ss_sp = handlers_stack.data(), .ss_flags = 0, .ss_size = handlers_stack.size()};
    ::sigaltstack(&stack, nullptr);
  }
  for (const int signal : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP, SIGSYS}) {
    handle_if_free(signal, on_fatal_signal);
  }
  handle_if_free(inquiry_signal, on_inquiry);
  if (std::get_terminate() == __gnu_cxx::__verbose_terminate_handler) {
    std::set_terminate(on_terminate);
  }
  std::atexit(on_exit_call);
}

bool handles_faults() {
  struct sigaction action{};
  return ::sigaction(SIGSEGV, nullptr, &action) == 0 && action.sa_sigaction == on_fatal_signal;
}

}  // namespace bulkhead::internal

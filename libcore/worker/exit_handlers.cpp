#include "libcore/worker/exit_handlers.hpp"

#include <cxxabi.h>

#include <cstdlib>

#include "libcore/worker/exit_tools.hpp"
#include "libcore/worker/output_buffers.hpp"
#include "libcore/worker/recorder.hpp"

// The C library keeps one list of thread-local destructors and one of all other handlers, and runs
// each from its newest entry. So an entry that never returns cuts off the inherited ones.
namespace bulkhead::internal::exit_handlers {
namespace {

struct exit_plan {
  /// False in the spawner.
  bool is_attached = false;
  const run_options* task_options = nullptr;
  /// Set by `leave`. If the task itself calls `exit`, only `on_exit` learns the exit code.
  bool is_leaving = false;
};

/// Points to a thread-local, whose page a fork copies anyway. Writing a global would cost a fault.
exit_plan* plan = nullptr;

[[noreturn]] void end_now(int exit_code) {
  output_buffers::flush_all();
  if (plan->task_options != nullptr) run_exit_tools(*plan->task_options);
  ::_exit(exit_code);
}

/// Is destroyed after the worker's own thread-locals, and goes straight on to the other list.
struct thread_local_boundary {
  ~thread_local_boundary() {
    if (plan->is_leaving) abi::__cxa_finalize(nullptr);
  }
};

void end_if_leaving() {
  if (plan->is_leaving) end_now(EXIT_SUCCESS);
}

void end_if_attached(int exit_code, void* /*unused*/) {
  if (plan->is_attached) end_now(exit_code);
}

}  // namespace

void prepare() {
  static thread_local exit_plan storage;
  static thread_local const thread_local_boundary boundary;
  plan = &storage;
  ::on_exit(end_if_attached, nullptr);
  std::atexit(end_if_leaving);  // `__cxa_finalize` passes over the entries of `on_exit`.
}

void attach(const run_options* task_options) { *plan = {true, task_options}; }

void leave(int exit_code) {
  if (exit_code != EXIT_SUCCESS || plan->task_options == nullptr) end_now(exit_code);
  output_buffers::flush_stdout();  // A handler may crash.
  recorder::detach();
  plan->is_leaving = true;
  errno = 0;
  std::exit(EXIT_SUCCESS);
}

}  // namespace bulkhead::internal::exit_handlers

#pragma once

#include <bulkhead/run_options.hpp>

// A forked worker runs the exit handlers, and the destructors of static and thread-local objects,
// that it has registered itself. Those that it inherited would run once in every worker, and undo
// what the others still need.
namespace bulkhead::internal::exit_handlers {

/// For the thread that forks workers: all that has been registered so far is inherited.
void prepare();

/// Makes this process a forked worker. From now on `exit` stops short of the inherited handlers.
/// Without `task_options`, the worker runs no handlers at all.
void attach(const run_options* task_options);

/// Ends such a worker. It runs its own handlers only if `exit_code` says that all went well.
[[noreturn]] void leave(int exit_code);

}  // namespace bulkhead::internal::exit_handlers

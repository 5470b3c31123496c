#pragma once

#include <sys/types.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <limits>
#include <type_traits>
#include <vector>

namespace bulkhead::internal {

/// System calls for a child that borrows this process's memory until it executes a program. That is
/// as cheap as `vfork`, but the parent goes on, so a file system that hangs holds up no one else.
/// The child runs none of the program's code, and touches neither a stack nor `errno`.
///
/// This object, and whatever the calls point to, must stay as it is until the child has been
/// reaped.
class call_script {
 public:
  /// The results of a call, with errors as negative numbers, after which the child goes on.
  struct accepted {
    long least;
    long most;
  };
  static constexpr accepted success{0, std::numeric_limits<long>::max()};
  static constexpr accepted error{std::numeric_limits<long>::min(), -1};
  static constexpr accepted anything{error.least, success.most};

  /// False where the processor, the kernel or a filter does not allow it, as far as is known.
  static bool is_available();

  void add(accepted results, long number, auto... arguments) {
    calls_.push_back({number, {as_word(arguments)...}, results});
  }
  void add_first(accepted results, long number, auto... arguments) {
    calls_.insert(calls_.begin(), {number, {as_word(arguments)...}, results});
  }
  /// Makes such a call in this process. The C library's own wrappers lie far apart, and each page
  /// of code costs a new process a fault.
  static long call_now(long number, auto... arguments) {
    return ::syscall(number, as_word(arguments)...);
  }
  /// Has the child born in the v2 cgroup that `directory` has open.
  void set_cgroup(int directory) { cgroup_ = directory; }

  /// Returns the child's number, or -1. It starts with no signal handlers.
  pid_t start();
  /// The child has exited, at a result that was not accepted or after the last call.
  bool gave_up() const { return gave_up_; }

 private:
  struct call {
    long number;
    std::array<long, 4> arguments;
    accepted results;
  };

  template <class T>
  static long as_word(T value) {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<long>(value);
    } else {
      return static_cast<long>(value);
    }
  }

  std::vector<call> calls_;
  int cgroup_ = -1;
  std::atomic<bool> gave_up_ = false;
};

}  // namespace bulkhead::internal

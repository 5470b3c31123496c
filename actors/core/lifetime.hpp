#pragma once

#include <utility>

#include "libcore/base/forks.hpp"

// A runtime's threads cannot be waited for in a child of `fork`, nor from one of its callbacks.
namespace bulkhead::internal {

/// Marks a thread while the runtime has it run the application's code, which may call `exit`.
class callback_scope {
 public:
  explicit callback_scope(const void* owner) : outer_{std::exchange(current, owner)} {}
  callback_scope(const callback_scope&) = delete;
  callback_scope& operator=(const callback_scope&) = delete;
  ~callback_scope() { current = outer_; }

  static bool is_within(const void* owner) { return current == owner; }

 private:
  static inline thread_local const void* current = nullptr;
  const void* outer_;
};

}  // namespace bulkhead::internal

#pragma once

#include <pthread.h>

#include <atomic>
#include <memory>
#include <utility>

// The two situations in which a runtime's threads cannot be waited for.
namespace bulkhead::internal {

/// Tells whether an object has come into this process through `fork`, and so has lost its threads
/// and may have locks that nobody will release.
class birthplace {
 public:
  birthplace() {
    [[maybe_unused]] static const int counting =
        ::pthread_atfork(nullptr, nullptr, [] { ++forks; });
  }

  bool is_this_process() const { return forks.load(std::memory_order_relaxed) == forks_then_; }

 private:
  static inline std::atomic<unsigned> forks = 0;
  unsigned forks_then_ = forks;
};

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

/// Keeps an object from ever being destroyed, and within the reach of leak checkers.
inline void keep_for_ever(std::shared_ptr<const void> object) {
  struct link {
    std::shared_ptr<const void> object;
    link* earlier;
  };
  static std::atomic<link*> last = nullptr;
  auto* added = new link{std::move(object), nullptr};
  added->earlier = last.exchange(added);
}

}  // namespace bulkhead::internal

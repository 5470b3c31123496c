#pragma once

#include <pthread.h>

#include <atomic>
#include <memory>
#include <utility>

namespace bulkhead::internal {

/// Tells whether an object has come into this process through `fork`, and so has lost its threads
/// and may have locks that nobody will release.
class fork_detector {
 public:
  fork_detector() {
    [[maybe_unused]] static const int counting =
        ::pthread_atfork(nullptr, nullptr, [] { ++forks; });
  }

  bool has_forked() const { return forks.load(std::memory_order_relaxed) != forks_then_; }

 private:
  static inline std::atomic<unsigned> forks = 0;
  unsigned forks_then_ = forks;
};

/// Keeps an object from ever being destroyed, and within the reach of leak checkers.
inline void keep_for_ever(std::shared_ptr<const void> object) {
  struct kept {
    std::shared_ptr<const void> object;
    kept* earlier;
  };
  static std::atomic<kept*> last = nullptr;
  auto* added = new kept{std::move(object), nullptr};
  added->earlier = last.exchange(added);
}

}  // namespace bulkhead::internal

#pragma once

#include <condition_variable>
#include <mutex>
#include <utility>

// The standard library's locks, with the annotations that Clang's -Wthread-safety needs.
// docs/architecture.md gives the order in which locks may be taken.
#if defined(__clang__)
#define THREAD_SAFETY(annotation) __attribute__((annotation))
#else
#define THREAD_SAFETY(annotation)
#endif
/// On a field: only a thread that holds this mutex may read or write it.
#define GUARDED_BY(which) THREAD_SAFETY(guarded_by(which))
/// On a function or a lambda: its caller holds this mutex, and still holds it afterwards.
#define REQUIRES(which) THREAD_SAFETY(requires_capability(which))

namespace bulkhead::internal {

class THREAD_SAFETY(capability("mutex")) mutex : std::mutex {
  friend class scoped_lock;
};

/// Holds a mutex until the end of the scope.
class THREAD_SAFETY(scoped_lockable) scoped_lock {
 public:
  explicit scoped_lock(mutex& which) THREAD_SAFETY(acquire_capability(which)) : held_{which} {}
  ~scoped_lock() THREAD_SAFETY(release_capability()) {}

  /// Each releases the mutex while it sleeps, until `is_ready()` holds.
  void wait(std::condition_variable& changed, auto is_ready) { changed.wait(held_, is_ready); }
  /// False if the time came first.
  bool wait_until(std::condition_variable& changed, auto time, auto is_ready) {
    return changed.wait_until(held_, time, is_ready);
  }

 private:
  std::unique_lock<std::mutex> held_;
};

/// A value that can be reached only while its own mutex is held.
template <class T>
class guarded {
 public:
  /// Returns what `use(value)` returns.
  auto with(auto&& use) {
    const scoped_lock lock{mutex_};
    return use(value_);
  }

  T copy() const {
    const scoped_lock lock{mutex_};
    return value_;
  }

  /// The old value is returned, so its destructor runs after the mutex is released.
  T exchange(T replacement) {
    const scoped_lock lock{mutex_};
    return std::exchange(value_, std::move(replacement));
  }

 private:
  mutable mutex mutex_;
  T value_ GUARDED_BY(mutex_){};
};

}  // namespace bulkhead::internal

#pragma once

#include <deque>
#include <memory>
#include <string>
#include <thread>

#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// Writes what workers on other machines print to one of the host's streams. It has a thread for
/// that, so a stream that nobody reads holds up only the work that prints to it. Thread-safe.
class printer {
 public:
  /// Expires once the bytes are written.
  using receipt = std::weak_ptr<const void>;

  explicit printer(int descriptor) : descriptor_{descriptor} {}
  printer(const printer&) = delete;
  printer& operator=(const printer&) = delete;
  ~printer() { close(); }

  /// Calls `wake` when the receipt has expired. The caller prints no more until then, which bounds
  /// the queue.
  receipt print(std::string bytes, waker wake);
  /// For the output of a worker that is ending, and so cannot be held back. It is dropped if the
  /// queue is very long.
  void print_last(std::string bytes);
  /// Returns once all is written. From then on, callers write for themselves.
  void close();

 private:
  struct piece {
    std::shared_ptr<const std::string> bytes;
    waker wake;
  };

  /// False if there is no thread and cannot be one.
  bool ensure_thread() REQUIRES(mutex_);
  void serve();
  /// Nothing once the printer is closed and its queue is empty.
  std::optional<piece> take_next();

  const int descriptor_;
  /// Includes the piece that is being written.
  std::atomic<std::size_t> queued_bytes_ = 0;
  mutex mutex_;
  std::condition_variable changed_;
  std::deque<piece> queue_ GUARDED_BY(mutex_);
  bool is_closed_ GUARDED_BY(mutex_) = false;
  std::thread thread_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal

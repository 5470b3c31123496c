#pragma once

#include <memory>
#include <string>
#include <thread>

#include "actors/waiting/callback_queue.hpp"
#include "actors/waiting/waker.hpp"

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
  /// False if the thread has not been started, and cannot be now.
  bool ensure_thread();

  const int descriptor_;
  /// Includes the bytes that are being written.
  std::atomic<std::size_t> queued_bytes_ = 0;
  callback_queue writes_;
  /// Empty until the first print. `close` leaves a finished thread here, so no other is started.
  guarded<std::optional<std::thread>> thread_;
};

}  // namespace bulkhead::internal

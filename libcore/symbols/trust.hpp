#pragma once

#include <sys/stat.h>

#include <atomic>
#include <cstdint>
#include <ctime>
#include <limits>

namespace bulkhead::internal {

/// A backtrace names files for the host to parse. A confined worker could write one that attacks
/// the parser, so its word is taken only for files that were there before the first such worker.
class file_trust {
 public:
  static void note_confined_worker() {
    if (until_ != unlimited) return;
    // The clock that stamps files.
    timespec now{};
    ::clock_gettime(CLOCK_REALTIME_COARSE, &now);
    auto expected = unlimited;
    until_.compare_exchange_strong(expected, nanoseconds_in(now));
  }

  static bool covers(const struct stat& file) { return nanoseconds_in(file.st_ctim) < until_; }

 private:
  static constexpr auto unlimited = std::numeric_limits<std::int64_t>::max();

  static std::int64_t nanoseconds_in(const timespec& time) {
    return std::int64_t{time.tv_sec} * 1'000'000'000 + time.tv_nsec;
  }

  static inline std::atomic<std::int64_t> until_ = unlimited;
};

}  // namespace bulkhead::internal

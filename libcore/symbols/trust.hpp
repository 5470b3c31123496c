#pragma once

#include <sys/stat.h>

#include <atomic>

#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

/// A backtrace names files for the host to parse. A confined worker could write one that attacks
/// the parser, so a named file is read only if it was there before the first confined worker.
class file_trust {
 public:
  static void note_confined_worker() {
    if (until_.load() != unlimited) return;
    // The clock that stamps files.
    timespec now{};
    ::clock_gettime(CLOCK_REALTIME_COARSE, &now);
    auto expected = unlimited;
    until_.compare_exchange_strong(expected, to_duration(now));
  }

  static bool covers(const struct stat& file) { return to_duration(file.st_ctim) < until_.load(); }

 private:
  static constexpr auto unlimited = duration::max();
  static inline std::atomic<duration> until_ = unlimited;
};

}  // namespace bulkhead::internal

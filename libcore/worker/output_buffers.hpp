#pragma once

#include <ext/stdio_sync_filebuf.h>
#include <stdio_ext.h>

#include <cstdio>
#include <iostream>

namespace bulkhead::internal {

/// Flushes what a worker has printed, since it never runs the exit handlers that would.
class output_buffers {
 public:
  /// For the spawner. `std::cout` usually has no buffer of its own, and knowing that spares each
  /// worker the page faults of a call into libstdc++.
  static void prepare() {
    unbuffered_ = dynamic_cast<__gnu_cxx::stdio_sync_filebuf<char>*>(std::cout.rdbuf());
  }

  static void flush_stdout() { flush(stdout); }
  static void flush_all() { flush(nullptr); }

 private:
  static void flush(std::FILE* which) {
    if (std::cout.rdbuf() != unbuffered_) std::cout.flush();
    if (which == nullptr || ::__fpending(which) > 0) std::fflush(which);
  }

  static inline const std::streambuf* unbuffered_ = nullptr;
};

}  // namespace bulkhead::internal

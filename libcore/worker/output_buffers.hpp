#pragma once

#include <ext/stdio_sync_filebuf.h>
#include <stdio_ext.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <iostream>
#include <tuple>

namespace bulkhead::internal {

/// Flushes what a worker has printed, since it may never reach the exit handlers that would.
class output_buffers {
 public:
  /// For the spawner. `std::cout` usually has no buffer of its own, and knowing that spares each
  /// worker the page faults of a call into libstdc++.
  static void prepare() {
    unbuffered_ = dynamic_cast<__gnu_cxx::stdio_sync_filebuf<char>*>(std::cout.rdbuf());
  }

  /// For a worker whose output is captured, so that a crash loses no finished line.
  static void write_by_line() {
    // With a buffer that has been used, `putc` would miss the end of the first line.
    static std::array<char, BUFSIZ> buffer;
    std::setvbuf(stdout, buffer.data(), _IOLBF, buffer.size());
    if (std::cout.rdbuf() != unbuffered_) std::cout << std::unitbuf;
    std::clog << std::unitbuf;
  }

  /// For the handler of a fatal signal, which must not take the stream's lock as `fflush` does.
  static void write_unfinished_line() {
    const char* start = stdout->_IO_write_base;
    if (::__flbf(stdout) == 0 || stdout->_IO_write_ptr <= start) return;
    std::ignore =
        ::write(STDOUT_FILENO, start, static_cast<std::size_t>(stdout->_IO_write_ptr - start));
  }

  static void flush_stdout() { flush(stdout); }
  static void flush_all() { flush(nullptr); }

 private:
  static void flush(std::FILE* which) {
    if (std::cout.rdbuf() != unbuffered_) {
      std::cout.flush();
      std::clog.flush();
    }
    if (which == nullptr || ::__fpending(which) > 0) std::fflush(which);
  }

  static inline const std::streambuf* unbuffered_ = nullptr;
};

}  // namespace bulkhead::internal

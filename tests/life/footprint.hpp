#pragma once

#include <malloc.h>

#include <algorithm>

#include "tests/support/fixture.hpp"

namespace test {

/// What the host holds.
struct footprint {
  static std::size_t heap_now() {
    const auto counts = ::mallinfo2();
    return counts.uordblks + counts.hblkhd;
  }

  static std::ptrdiff_t threads_now() {
    return std::ranges::distance(std::filesystem::directory_iterator{"/proc/self/task"});
  }

  std::size_t heap = heap_now();
  std::ptrdiff_t threads = threads_now();
  std::ptrdiff_t mappings = std::ranges::count(slurp("/proc/self/maps"), '\n');
  std::size_t descriptors = open_descriptors().size();
};

}  // namespace test

#include <algorithm>
#include <cstdlib>
#include <filesystem>

#include <bulkhead/run_options.hpp>

#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

std::size_t bulkhead::usable_memory() {
  using namespace internal;
  auto least = static_cast<std::size_t>(::sysconf(_SC_PHYS_PAGES)) *
               static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
  if (const char* cap = std::getenv("BULKHEAD_MEMORY"))
    least = std::min<std::size_t>(least, number_after(cap).value_or(least));
  auto own = own_cgroup("memory");
  if (!own) own = own_cgroup("");
  for (std::filesystem::path at = own.value_or("/"); at.has_relative_path();
       at = at.parent_path()) {
    // Above memory.high the kernel lets a process crawl. "max" is not a number here.
    for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
      least = std::min<std::size_t>(
          least, number_after(read_file(at / file).value_or("")).value_or(least));
    }
  }
  return least;
}

#pragma once

#include <unistd.h>

#include <array>
#include <cstdint>

#include "bench/cases.hpp"

// What the commits of Bulkhead and of bare SQLite have in common.
namespace bench {

using hundred_bytes = std::array<std::uint32_t, 25>;

/// In the working directory, since /tmp may be in memory.
struct scratch_database {
  scratch_database() = default;
  scratch_database(const scratch_database&) = delete;
  scratch_database& operator=(const scratch_database&) = delete;
  ~scratch_database() { ::unlink(path.c_str()); }

  const std::string path = "bench-" + std::to_string(::getpid()) + ".db";
};

}  // namespace bench

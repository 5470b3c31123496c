#pragma once

#include <array>
#include <cstdint>

#include "libcore/values/recorded_trace.hpp"
#include "libcore/wire/crash_trigger.hpp"

namespace bulkhead::internal {

/// Asks a worker where it is. The C library and valgrind take signals from the two ends of the
/// real-time range, and programs count up from its start.
inline constexpr int inquiry_signal = 59;

/// Where a worker was when it failed: the last pages of its channel, which only a failure touches.
/// A signal handler fills it in, and the spawner trusts none of it.
struct crash_record {
  struct module_entry {
    std::uint16_t path_start;
    std::uint16_t path_size;
    /// Its path is left to the spawner, which runs the same program.
    std::uint8_t is_program;
    std::uint8_t build_id_size;
    std::array<char, recorded_trace::longest_build_id / 2> build_id;
  };

  std::uint64_t fault_address;
  std::uint16_t call_count;
  std::uint16_t module_count;
  std::uint16_t cause_size;
  std::array<std::uint8_t, recorded_trace::most_calls> call_modules;
  std::array<std::uint64_t, recorded_trace::most_calls> call_offsets;
  std::array<module_entry, recorded_trace::most_modules> modules;
  // These two leave room for the rest of an `exit_report` in its packet.
  std::array<char, 4096> paths;
  /// The encoded failure whose `bad_result_access` it did not catch.
  std::array<char, 6144> cause;
};

}  // namespace bulkhead::internal

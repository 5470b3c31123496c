#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include <bulkhead/failure.hpp>

namespace bulkhead {

/// A runtime's totals at one moment.
struct runtime_snapshot {
  std::size_t slots = 0;
  std::size_t slots_held = 0;
  std::size_t peak_slots_held = 0;
  /// Runs, pools and futures that are waiting for a slot.
  std::size_t queue_depth = 0;
  std::uint64_t workers_started = 0;
  /// Items that gave a value, nested ones included.
  std::uint64_t ok = 0;
  /// Items that failed, by verdict.
  std::map<failure_kind, std::uint64_t> failed{};
  /// The caps of the workers that hold a slot, added up; and the most that this has been.
  std::size_t memory_held = 0;
  std::size_t peak_memory_held = 0;
  /// Set if it has joined a jobserver: make's -j, or 0 if make does not say.
  std::optional<std::size_t> jobserver_jobs{};
  /// Why it has not, although `MAKEFLAGS` names one. It works without then.
  std::string jobserver_problem{};
};

}  // namespace bulkhead

#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// Slots shared between programs: each is a lock on one byte of a file in memory. The kernel frees
/// a killed program's locks, and only the file's owner can open it.
class slot_table {
 public:
  /// The environment variable through which commands learn of it.
  static constexpr const char* variable = "BULKHEAD_OUTER";

  /// What an outer run tells the programs that it starts.
  struct offer {
    std::shared_ptr<const slot_table> table;
    /// Slots below this number are kept for first workers.
    std::size_t reserved = 0;
    time_point deadline = never;
  };

  static std::shared_ptr<const slot_table> create(std::size_t capacity);
  /// The offer in this process's environment; it has no `table` if there is none. Throws if there
  /// is one that cannot be taken up.
  static offer join();

  slot_table(unique_fd file, std::string address, std::size_t capacity)
      : file_{std::move(file)}, address_{std::move(address)}, capacity_{capacity} {}

  /// The value for `variable`.
  std::string advertise(std::size_t reserved, time_point deadline) const;

  std::size_t capacity() const { return capacity_; }
  /// Whoever holds a copy of this descriptor keeps the claims alive.
  int descriptor() const { return file_.get(); }
  bool try_claim(std::size_t number) const;
  void release(std::size_t number) const;

 private:
  unique_fd file_;
  std::string address_;
  std::size_t capacity_;
};

}  // namespace bulkhead::internal

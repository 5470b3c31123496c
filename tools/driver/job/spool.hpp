#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <string_view>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

/// In `TMPDIR`. None, with `errno` set, if that fails.
file unnamed_file();

/// One stream of one job: in memory while it is small, and then in an unnamed temporary file.
class spool {
 public:
  static constexpr std::size_t usually_in_memory = std::size_t{64} << 10U;

  spool() = default;
  explicit spool(std::size_t most_in_memory) : most_in_memory_{most_in_memory} {}

  void append(std::string_view bytes);
  /// Takes over its loss too.
  void append(const spool& other);
  void clear() { *this = spool{most_in_memory_}; }

  std::size_t size() const { return memory_.size() + on_disk_; }
  std::size_t in_memory() const { return memory_.size(); }
  bool uses_disk() const { return static_cast<bool>(disk_); }
  /// Why the rest of the stream was lost, if it was.
  const std::string& loss() const { return loss_; }

  /// Hands the first `most` bytes to `take`, piece by piece, until that returns false.
  /// Throws `user_error` if the file cannot be read back.
  bool read(std::size_t most, const std::function<bool(std::string_view)>& take) const;
  std::string head(std::size_t most) const;

 private:
  std::size_t most_in_memory_ = usually_in_memory;
  std::string memory_;
  file disk_;
  std::size_t on_disk_ = 0;
  std::string loss_;
};

}  // namespace bulkhead::tools

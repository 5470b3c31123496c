#pragma once

#include <memory>
#include <string>

namespace bulkhead::internal {

/// One runtime's sole use of a state file, among all processes. It must outlive SQLite's use of the
/// file, because closing any descriptor of a file drops the locks that SQLite holds on it.
class file_claim {
 public:
  /// Makes the file if there is none. Throws if another runtime has it, or it cannot be opened.
  explicit file_claim(const std::string& path);

  /// Up to so many bytes from the start of the file.
  std::string first_bytes(std::size_t count) const;

  /// What is written to such a file is gone once it is closed.
  bool is_deleted() const;

 private:
  std::shared_ptr<const int> descriptor_;
};

}  // namespace bulkhead::internal

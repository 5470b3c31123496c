#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace bulkhead::tools {

/// Stands in a journal for work that its argv does not identify: a block of --pipe, or one of the
/// inputs of a job that has several. It is FNV-1a, and since journals keep it, it must never
/// change.
class job_key {
 public:
  explicit job_key(const std::vector<std::string>& argv, std::string_view block = {}) {
    for (const auto& word : argv) add({word.c_str(), word.size() + 1});
    add(block);
  }

  std::uint64_t value() const { return value_; }

 private:
  void add(std::string_view bytes) {
    auto value = value_;
    for (const char byte : bytes)
      value = (value ^ static_cast<unsigned char>(byte)) * 0x100000001b3;
    value_ = value;
  }

  std::uint64_t value_ = 0xcbf29ce484222325;
};

}  // namespace bulkhead::tools

#pragma once

#include <charconv>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include <nlohmann/json.hpp>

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

/// A row's `keys`. None if they are malformed.
inline std::vector<std::uint64_t> parse_keys(const nlohmann::json& written) {
  if (!written.is_array()) return {};
  std::vector<std::uint64_t> keys;
  for (const auto& one : written) {
    if (!one.is_string()) return {};
    const auto& digits = one.get_ref<const std::string&>();
    const char* const end = digits.data() + digits.size();
    if (std::from_chars(digits.data(), end, keys.emplace_back(), 16).ptr != end) return {};
  }
  return keys;
}

}  // namespace bulkhead::tools

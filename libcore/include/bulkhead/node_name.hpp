#pragma once

#include <iosfwd>
#include <string>
#include <string_view>

namespace bulkhead {

/// The name of a node; empty for this machine. It compares with strings and converts to them, is as
/// cheap to copy as a pointer, and stays valid for as long as the process lives.
class node_name {
 public:
  constexpr node_name() = default;
  explicit node_name(std::string_view name);

  const std::string& str() const noexcept;
  constexpr bool empty() const noexcept { return text_ == nullptr; }

  operator const std::string&() const noexcept { return str(); }
  operator std::string_view() const noexcept { return str(); }

  bool operator==(const node_name&) const = default;
  friend bool operator==(node_name name, std::string_view text) { return name.str() == text; }

 private:
  const std::string* text_ = nullptr;
};

std::ostream& operator<<(std::ostream& stream, node_name name);

}  // namespace bulkhead

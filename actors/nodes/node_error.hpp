#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace bulkhead::internal {

/// Why a node cannot be used, for people.
class node_error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline constexpr std::size_t longest_words = 400;

/// The last lines of what a node has written, as one short line that is safe to print.
std::string last_words(std::string_view text);

}  // namespace bulkhead::internal

#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace bulkhead::tools {

/// Follows a shell script far enough to know how a variable must be quoted at each point. If it is
/// ever wrong, a value is split or gains quotes; it cannot make a value into code.
class shell_context {
 public:
  /// `escaping` is bash's `$'...'`.
  enum class quoting : std::uint8_t {
    none,
    backticks,
    single,
    escaping,
    twofold,
    arithmetic,
    comment
  };

  explicit shell_context(bool is_like_bash = false) : is_like_bash_{is_like_bash} {}

  quoting current() const { return open_.back(); }

  /// It has met a here-document, or a `case` within parentheses, and cannot tell any more.
  bool is_lost() const { return lost_; }

  /// Steps over the next token of `rest`, which is not empty, and returns its length.
  std::size_t advance(std::string_view rest);

 private:
  std::size_t enter(quoting inner, std::size_t length);
  std::size_t leave(std::size_t length = 1);
  std::size_t advance_in_code(std::string_view rest, bool at_word_start);

  bool is_like_bash_;
  std::vector<quoting> open_{quoting::none};
  bool at_word_start_ = true;
  bool lost_ = false;
};

}  // namespace bulkhead::tools

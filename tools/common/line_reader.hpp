#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace bulkhead::tools {

/// Fills the buffer with what is there and returns how much that was; 0 at the end.
using byte_source = std::function<std::size_t(std::span<char>)>;

/// Reads from `fd` at its position, or with `offset` from there without moving it. Gives up, as if
/// at the end, once `interrupt` is readable.
byte_source bytes_of(int fd, std::string name, std::optional<long> offset = {}, int interrupt = -1);

/// The one place where users' text files are split into lines, in bounded memory.
///
/// A byte-order mark is dropped, UTF-16 with one becomes UTF-8, CRLF ends a line as LF does, and
/// blank lines are skipped. All other bytes pass unchanged. Throws `user_error`.
class line_reader {
 public:
  struct format {
    std::size_t longest;
    /// Items end with this instead, and are taken exactly as they are. With NUL, so is a mark.
    std::optional<char> delimiter{};
    /// Follow the messages about a NUL byte and about a long line.
    std::string_view nul_advice{};
    std::string_view length_advice{};
    bool keeps_blank_lines = false;
    /// A line may hold NUL bytes, though a long run of them is shortened. `refuse_nul` is then left
    /// to the caller.
    bool keeps_nul = false;
  };

  line_reader(byte_source source, std::string name, const format& rules)
      : source_{std::move(source)}, name_{std::move(name)}, rules_{rules} {}

  std::optional<std::string> next();

  /// "line 3 of NAME", for the line last returned.
  std::string position() const;
  [[noreturn]] void refuse_nul() const;
  std::uint64_t line_number() const { return line_; }
  /// Whether that line had its line end, and where it began if the file is not UTF-16.
  bool was_terminated() const { return terminated_; }
  std::uint64_t line_offset() const { return line_offset_; }
  bool is_utf16() const { return encoding_ == encoding::utf16le || encoding_ == encoding::utf16be; }

 private:
  enum class encoding : std::uint8_t { unknown, bytes, utf16le, utf16be };

  std::optional<std::string> next_raw();
  void shorten_zeros();
  void fill();
  void detect_encoding();
  void decode_utf16();

  byte_source source_;
  std::string name_;
  format rules_;
  encoding encoding_ = rules_.delimiter == '\0' ? encoding::bytes : encoding::unknown;
  std::string undecoded_;
  std::string text_;
  std::size_t start_ = 0;
  bool at_end_ = false;
  bool malformed_ = false;
  std::uint64_t line_ = 0;
  std::uint64_t line_offset_ = 0;
  std::uint64_t next_offset_ = 0;
  /// What `shorten_zeros` has taken from the line that is being read.
  std::uint64_t dropped_ = 0;
  bool terminated_ = true;
};

}  // namespace bulkhead::tools

#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "tools/common/line_reader.hpp"

namespace bulkhead::tools {

/// A block travels to its job as one message.
inline constexpr std::size_t largest_block = std::size_t{128} << 20U;

/// Cuts a stream into blocks of whole lines, byte for byte. Where it cuts depends on the bytes
/// alone, never on how they arrive, so a journal finds the same blocks again.
class block_reader {
 public:
  struct format {
    /// A block has the lines that fit, or else one.
    std::size_t bytes;
    /// If not 0, it has this many lines instead.
    std::size_t lines = 0;
    char line_end = '\n';
    /// The first line is put in front of every block.
    bool has_header = false;
    std::size_t largest = largest_block;
  };

  block_reader(byte_source source, std::string name, const format& rules)
      : source_{std::move(source)}, name_{std::move(name)}, rules_{rules} {}

  /// May wait. Throws `user_error`.
  std::optional<std::string> next();

 private:
  void start();
  bool read_more();
  std::size_t end_of_lines(std::size_t from, std::size_t count);
  std::size_t end_of_block();

  byte_source source_;
  std::string name_;
  format rules_;
  std::string header_;
  /// The header, then what is read and in no block yet, up to `filled_`, then room to read into.
  std::string buffer_;
  std::size_t filled_ = 0;
  std::size_t blocks_ = 0;
  bool has_started_ = false;
  bool at_end_ = false;
};

}  // namespace bulkhead::tools

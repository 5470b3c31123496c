#include "tools/driver/input/block_reader.hpp"

#include <algorithm>

#include <bulkhead/units.hpp>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

std::optional<std::string> block_reader::next() {
  if (!std::exchange(has_started_, true)) start();
  const auto end = end_of_block();
  if (end == header_.size()) return std::nullopt;
  ++blocks_;
  const auto rest = std::string_view{buffer_}.substr(end, filled_ - end);
  filled_ = header_.size() + rest.size();
  // Whichever is smaller is copied: the block, or what comes after it.
  if (end < rest.size()) {
    auto block = buffer_.substr(0, end);
    buffer_.erase(header_.size(), end - header_.size());
    return block;
  }
  auto block = std::exchange(buffer_, header_ + std::string{rest});
  block.resize(end);
  return block;
}

void block_reader::start() {
  if (rules_.line_end == '\n') {
    while (filled_ < 2 && (filled_ == 0 || buffer_[0] != '\n') && read_more()) {
    }
    const auto first = std::string_view{buffer_}.substr(0, filled_);
    if (first.starts_with("\xff\xfe") || first.starts_with("\xfe\xff")) {
      throw user_error{name_ +
                       " is UTF-16, which --pipe would cut within a character; pass it "
                       "through `iconv -f UTF-16 -t UTF-8`"};
    }
  }
  if (!rules_.has_header) return;
  const auto end = end_of_lines(0, 1);
  header_ = buffer_.substr(0, end);
}

bool block_reader::read_more() {
  if (at_end_) return false;
  constexpr std::size_t least = 65536;
  if (filled_ == buffer_.size()) {
    const auto usual = rules_.lines > 0 ? 0 : header_.size() + rules_.bytes + 1;
    buffer_.resize(std::max(filled_ < usual ? usual : filled_ + least, least));
  }
  const auto size = source_(std::span{buffer_}.subspan(filled_));
  filled_ += size;
  at_end_ = size == 0;
  return !at_end_;
}

/// After `count` more line ends, or at the end of the stream.
std::size_t block_reader::end_of_lines(std::size_t from, std::size_t count) {
  while (count > 0 && (from < filled_ || read_more())) {
    const auto found = std::string_view{buffer_.data(), filled_}.find(rules_.line_end, from);
    from = found == std::string::npos ? filled_ : found + 1;
    if (found != std::string::npos) --count;
    if (from - header_.size() <= rules_.largest) continue;
    throw user_error{"block " + std::to_string(blocks_ + 1) + " of " + name_ + " would be over " +
                     format_size(rules_.largest) +
                     (rules_.lines > 1 ? "; lower -n" : ", in one line; name its end with -d")};
  }
  return from;
}

std::size_t block_reader::end_of_block() {
  const auto start = header_.size();
  if (rules_.lines > 0) return end_of_lines(start, rules_.lines);
  const auto limit = start + rules_.bytes;
  while (filled_ <= limit) {
    if (!read_more()) return filled_;
  }
  const auto last = std::string_view{buffer_}.substr(start, rules_.bytes).rfind(rules_.line_end);
  return last != std::string::npos ? start + last + 1 : end_of_lines(limit, 1);
}

}  // namespace bulkhead::tools

#include "tools/common/line_reader.hpp"

#include <poll.h>

#include <array>
#include <cerrno>

#include <bulkhead/units.hpp>

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

void append_utf8(std::string& text, char32_t code) {
  const int trailing = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  constexpr std::array<char32_t, 4> lead{0, 0xc0, 0xe0, 0xf0};
  text += static_cast<char>(lead.at(static_cast<std::size_t>(trailing)) | code >> (6 * trailing));
  for (int shift = 6 * (trailing - 1); shift >= 0; shift -= 6) {
    text += static_cast<char>(0x80U | (code >> shift & 0x3fU));
  }
}

}  // namespace

byte_source bytes_of(int fd, std::string name, std::optional<long> offset, int interrupt) {
  return [=, name = std::move(name)](std::span<char> buffer) mutable -> std::size_t {
    for (;;) {
      std::array watched{pollfd{fd, POLLIN, 0}, pollfd{interrupt, POLLIN, 0}};
      if (::poll(watched.data(), watched.size(), -1) < 0) continue;
      if (watched[1].revents != 0) return 0;
      const auto size = offset ? ::pread(fd, buffer.data(), buffer.size(), *offset)
                               : ::read(fd, buffer.data(), buffer.size());
      if (size < 0 && errno != EINTR && errno != EAGAIN) fail_to("read " + name);
      if (size < 0) continue;
      if (offset) *offset += size;
      return static_cast<std::size_t>(size);
    }
  };
}

std::string line_reader::position() const {
  return (rules_.delimiter ? "item " : "line ") + std::to_string(line_) + " of " + name_;
}

std::optional<std::string> line_reader::next() {
  auto line = next_raw();
  if (rules_.delimiter) return line;
  for (; line; line = next_raw()) {
    const bool ends_with_return = line->ends_with('\r');
    if (ends_with_return) line->pop_back();
    if (line_ == 1 && !terminated_ && ends_with_return && line->find('\r') != std::string::npos) {
      throw user_error{position() + " runs on, since its lines end with CR alone; save it with LF"};
    }
    if (rules_.keeps_blank_lines || line->find_first_not_of(" \t\r") != std::string::npos) break;
  }
  return line;
}

std::optional<std::string> line_reader::next_raw() {
  const char separator = rules_.delimiter.value_or('\n');
  ++line_;
  for (std::size_t searched = 0;;) {
    const auto rest = std::string_view{text_}.substr(start_);
    const auto end = rest.find(separator, searched);
    const auto line = rest.substr(0, end);
    if (!rules_.keeps_nul && line.find('\0', searched) != std::string_view::npos) refuse_nul();
    if (line.size() > rules_.longest) {
      throw user_error{position() + " is longer than " + format_size(rules_.longest) +
                       std::string{rules_.length_advice}};
    }
    terminated_ = end != std::string_view::npos;
    if (!terminated_ && malformed_) {
      throw user_error{position() + " is not valid UTF-16; save the file as UTF-8"};
    }
    if (terminated_ || (at_end_ && !line.empty())) {
      const auto taken = line.size() + (terminated_ ? 1 : 0);
      start_ += taken;
      line_offset_ = std::exchange(next_offset_, next_offset_ + taken + std::exchange(dropped_, 0));
      return std::string{line};
    }
    if (at_end_) return std::nullopt;
    if (rules_.keeps_nul) shorten_zeros();
    searched = text_.size() - start_;
    fill();
  }
}

void line_reader::refuse_nul() const {
  throw user_error{position() + " has a NUL byte" + std::string{rules_.nul_advice}};
}

/// A run of zeros can be longer than any line may be.
void line_reader::shorten_zeros() {
  const auto kept = std::max(text_.find_last_not_of('\0') + 1, start_) + 1;
  if (kept >= text_.size()) return;
  dropped_ += text_.size() - kept;
  text_.resize(kept);
}

void line_reader::fill() {
  text_.erase(0, std::exchange(start_, 0));
  std::array<char, 65536> block;
  const auto size = source_(block);
  at_end_ = size == 0;
  undecoded_.append(block.data(), size);
  if (encoding_ == encoding::unknown) detect_encoding();
  if (is_utf16()) decode_utf16();
  if (encoding_ == encoding::bytes) text_ += std::exchange(undecoded_, {});
}

void line_reader::detect_encoding() {
  using mark = std::pair<std::string_view, encoding>;
  for (const auto& [bytes, meaning] :
       {mark{"\xef\xbb\xbf", encoding::bytes}, mark{"\xff\xfe", encoding::utf16le},
        mark{"\xfe\xff", encoding::utf16be}}) {
    if (undecoded_.starts_with(bytes)) {
      encoding_ = meaning;
      undecoded_.erase(0, next_offset_ = bytes.size());
      return;
    }
    if (!at_end_ && bytes.starts_with(undecoded_)) return;  // It may yet become this mark.
  }
  encoding_ = encoding::bytes;
}

void line_reader::decode_utf16() {
  const auto unit_at = [&](std::size_t at) -> char32_t {
    const char32_t first = static_cast<unsigned char>(undecoded_[at]);
    const char32_t second = static_cast<unsigned char>(undecoded_[at + 1]);
    return encoding_ == encoding::utf16le ? second << 8U | first : first << 8U | second;
  };
  std::size_t at = 0;
  while (at + 2 <= undecoded_.size() && !malformed_) {
    auto code = unit_at(at);
    const bool is_pair = code >= 0xd800 && code < 0xe000;
    if (is_pair && at + 4 > undecoded_.size()) break;
    if (is_pair) {
      const auto low = unit_at(at + 2);
      malformed_ = code >= 0xdc00 || low < 0xdc00 || low >= 0xe000;
      code = 0x10000 + ((code & 0x3ffU) << 10U | (low & 0x3ffU));
    }
    if (!malformed_) append_utf8(text_, code);
    at += is_pair ? 4 : 2;
  }
  undecoded_.erase(0, at);
  malformed_ = malformed_ || (at_end_ && !undecoded_.empty());
}

}  // namespace bulkhead::tools

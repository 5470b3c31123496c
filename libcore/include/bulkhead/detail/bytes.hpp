#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>

#include <nlohmann/json_fwd.hpp>

namespace bulkhead::detail {

struct message_limits {
  std::size_t bytes = std::size_t{256} << 20U;
  std::size_t depth = 512;
};

/// A value is past the limits, or bytes are not a value of the expected type.
class codec_error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

[[noreturn]] void throw_too_large(const message_limits& limits);
[[noreturn]] void throw_malformed();

/// Counts the structs that a value is inside of, since one that holds its own kind has no bound.
class nesting {
 public:
  explicit nesting(const message_limits& limits) : most_{limits.depth} {}

  void enter() {
    if (++depth_ <= most_) return;
    throw codec_error{"its structs nest deeper than the limit of " + std::to_string(most_) +
                      " levels; raise max_message_depth or flatten it"};
  }
  void leave() { --depth_; }

 private:
  std::size_t most_;
  std::size_t depth_ = 0;
};

/// Appends to a buffer, within the limits.
class writer {
 public:
  writer(std::string& buffer, const message_limits& limits) : buffer_{buffer}, limits_{limits} {}

  void bytes(const void* data, std::size_t size) {
    if (size > limits_.bytes - buffer_.size()) throw_too_large(limits_);
    buffer_.append(static_cast<const char*>(data), size);
  }

  void count(std::uint64_t value) { bytes(&value, sizeof value); }

  void text(std::string_view value) {
    count(value.size());
    bytes(value.data(), value.size());
  }

  void json(const nlohmann::json& value, std::size_t depth = 0);
  nesting& structs() { return structs_; }

 private:
  std::string& buffer_;
  const message_limits& limits_;
  nesting structs_{limits_};
};

/// Reads untrusted bytes. The limits bound what is decoded, not only what was sent.
class reader {
 public:
  reader(std::string_view input, const message_limits& limits)
      : rest_{input}, limits_{limits}, budget_{limits.bytes} {}

  std::string_view bytes(std::size_t size) {
    if (size > rest_.size()) throw_malformed();
    const auto taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }

  template <class T>
  T number() {
    T value;
    std::memcpy(static_cast<void*>(&value), bytes(sizeof value).data(), sizeof value);
    return value;
  }

  /// The length of a sequence whose elements each take `footprint` bytes once decoded.
  std::size_t count(std::size_t footprint) {
    const auto value = number<std::uint64_t>();
    if (value > rest_.size()) throw_malformed();  // Every element takes at least one byte.
    spend(value, footprint);
    return value;
  }

  /// Counts memory that decoding is about to take against the limit.
  void spend(std::size_t elements, std::size_t footprint) {
    if (elements > budget_ / footprint) throw_too_large(limits_);
    budget_ -= elements * footprint;
  }

  std::string_view text() { return bytes(count(1)); }
  nlohmann::json json(std::size_t depth = 0);
  nesting& structs() { return structs_; }

  void expect_end() const {
    if (!rest_.empty()) throw_malformed();
  }

 private:
  std::string_view rest_;
  const message_limits& limits_;
  std::size_t budget_;
  nesting structs_{limits_};
};

}  // namespace bulkhead::detail

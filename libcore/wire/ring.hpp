#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string_view>

// A byte queue in shared memory with one writer and one reader. Each end keeps its own position
// privately and checks the other's, so a corrupted ring throws and never strays out of bounds.
namespace bulkhead::internal {

/// The other end broke the rules of the channel.
class protocol_error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline constexpr std::size_t ring_capacity = std::size_t{256} << 10U;
inline constexpr std::size_t cache_line = 64;

/// Counts of all the bytes ever written and read.
struct ring_positions {
  alignas(cache_line) std::atomic<std::uint64_t> written;
  alignas(cache_line) std::atomic<std::uint64_t> read;
};

class ring_writer {
 public:
  /// `capacity` is a power of two.
  ring_writer(ring_positions& positions, char* data, std::size_t capacity = ring_capacity)
      : positions_{&positions}, data_{data}, capacity_{capacity} {}

  /// The free bytes; looks at the reader only if fewer than `wanted` are known to be free.
  std::size_t room(std::size_t wanted = 1) {
    if (known_room() < wanted) {
      const auto read = positions_->read.load();
      if (read < read_ || read > written_) throw protocol_error{"its channel is corrupted"};
      read_ = read;
    }
    return known_room();
  }

  std::size_t known_room() const { return capacity_ - (written_ - read_); }
  std::uint64_t known_read() const { return read_; }
  bool may_have_changed() const {
    return positions_->read.load(std::memory_order_relaxed) != read_;
  }

  /// Copies as much as fits, and returns how much that was. The reader sees it after `publish`.
  std::size_t put(std::string_view bytes) {
    const auto size = std::min(bytes.size(), room(bytes.size()));
    if (size == 0) return 0;
    const auto offset = written_ & (capacity_ - 1);
    const auto before_end = std::min(size, capacity_ - offset);
    std::memcpy(data_ + offset, bytes.data(), before_end);
    if (size > before_end) std::memcpy(data_, bytes.data() + before_end, size - before_end);
    written_ += size;
    return size;
  }

  bool has_unpublished() const { return published_ != written_; }

  /// True if there was something new to publish.
  bool publish() {
    if (!has_unpublished()) return false;
    positions_->written.store(published_ = written_);
    return true;
  }

 private:
  ring_positions* positions_;
  char* data_;
  std::size_t capacity_;
  std::uint64_t written_ = 0;
  std::uint64_t published_ = 0;
  std::uint64_t read_ = 0;
};

class ring_reader {
 public:
  /// `consumed` takes up where another reader, whose `consumed` it was, left off.
  ring_reader(ring_positions& positions, const char* data, std::uint64_t consumed = 0,
              std::size_t capacity = ring_capacity)
      : positions_{&positions},
        data_{data},
        capacity_{capacity},
        read_{consumed},
        written_{consumed} {}

  std::uint64_t consumed() const { return read_; }

  /// The unread bytes; looks at the writer only if none are known.
  std::size_t available() {
    if (written_ == read_) {
      const auto written = positions_->written.load();
      if (written - read_ > capacity_) throw protocol_error{"its channel is corrupted"};
      written_ = written;
    }
    return written_ - read_;
  }

  bool may_have_changed() const {
    return positions_->written.load(std::memory_order_relaxed) != read_;
  }

  /// Up to `most` bytes, fewer at the ring's end. The writer can still change them: copy first.
  std::string_view take(std::size_t most) {
    const auto offset = read_ & (capacity_ - 1);
    const auto size = std::min({most, available(), capacity_ - offset});
    read_ += size;
    return {data_ + offset, size};
  }

  /// Hands space back a quarter of the ring at a time, so that a blocked writer is woken for a
  /// batch and not for every row. True if it did.
  bool release() {
    if (read_ - released_ < capacity_ / 4) return false;
    positions_->read.store(released_ = read_);
    return true;
  }

 private:
  ring_positions* positions_;
  const char* data_;
  std::size_t capacity_;
  std::uint64_t read_ = 0;
  std::uint64_t released_ = 0;
  std::uint64_t written_ = 0;
};

}  // namespace bulkhead::internal

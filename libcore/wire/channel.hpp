#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <string_view>

#include <bulkhead/failure.hpp>

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"
#include "libcore/wire/crash_trigger.hpp"
#include "libcore/wire/ring.hpp"
#include "libcore/wire/shared_memory.hpp"
#include "libcore/wire/sleeper.hpp"

namespace bulkhead::internal {

/// Which request a worker is at, and whether it may go on. One word decides the race between a
/// worker that finishes and a host that stops it, so the right request is always blamed.
class turn_counter {
 public:
  struct reading {
    std::uint64_t begun;
    std::uint64_t finished;
    bool stopped;
  };

  reading read() const { return decode(word_.load()); }

  /// The worker calls these around each method. `begin` is false once the worker is stopped.
  void finish() { ++word_; }
  bool begin() {
    auto seen = word_.load();
    return (seen & stop_bit) == 0 && word_.compare_exchange_strong(seen, seen + 1);
  }

  reading stop() { return decode(word_.fetch_or(stop_bit)); }

  /// Stops the worker unless it has finished `requests` requests by now.
  reading stop_unless_finished(std::uint64_t requests) {
    // A worker that follows the rules can get in the way only twice.
    for (int attempt = 0; attempt < 3; ++attempt) {
      auto seen = word_.load();
      if (decode(seen).finished >= requests) return decode(seen);
      if (word_.compare_exchange_strong(seen, seen | stop_bit)) return decode(seen | stop_bit);
    }
    return decode(word_.fetch_or(stop_bit) | stop_bit);
  }

 private:
  static constexpr std::uint64_t stop_bit = std::uint64_t{1} << 63U;

  static reading decode(std::uint64_t word) {
    const auto steps = word & ~stop_bit;
    return {(steps + 1) / 2, steps / 2, (word & stop_bit) != 0};
  }

  std::atomic<std::uint64_t> word_;
};

/// A worker's account of why it gives up. Leaving it allocates nothing and needs no room in a ring.
class last_words {
 public:
  /// The first account stands.
  void leave(failure_kind kind, std::string_view text, int exit_code = 0) noexcept;
  std::optional<failure> read() const;

 private:
  /// Stray writes are unlikely to produce this.
  static constexpr std::uint64_t seal = 0x4c617374576f7264;

  std::atomic<std::uint64_t> sealed_;
  std::size_t size_;
  std::uint8_t kind_;
  std::uint8_t exit_code_;
  std::array<char, 3000> text_;
};

struct crash_record;

/// How far the spawner has got with asking a worker where it is.
enum class inquiry_step : std::uint8_t { none, asked, answered, closed };

/// The first page of a channel. It starts as zeros, and the host trusts none of it.
struct channel_header {
  ring_positions to_worker;
  ring_positions to_host;
  alignas(cache_line) sleeper host;
  alignas(cache_line) sleeper worker_reading;
  sleeper worker_writing;
  /// No request follows: shut down in good order.
  std::atomic<std::uint8_t> closing;
  /// Nobody reads any more: drop what does not fit.
  std::atomic<std::uint8_t> abandoned;
  alignas(cache_line) turn_counter turns;
  std::atomic<std::uint8_t> born;
  /// The worker has seen the stop, so whatever it did next may be due to the stop.
  std::atomic<std::uint8_t> saw_stop;
  /// The worker has shut down in good order.
  std::atomic<std::uint8_t> farewell;
  std::atomic<std::uint64_t> backpressure_waits;
  /// When a command was executed or a preforked worker got its item.
  std::atomic<duration::rep> executed_at;
  /// The CPU time that a command's process had used before it executed the program.
  std::atomic<duration::rep> set_up_cpu;
  std::atomic<duration::rep> set_up_system_cpu;
  /// The current request has a timeout or a deadline, so a stop may be due to that.
  std::atomic<std::uint8_t> timed;
  std::atomic<inquiry_step> inquiry;
  /// What the channel's `crash_record` shows.
  std::atomic<crash_trigger> recorded;
  /// The worker has finished, and waits until its limits have been lifted for the leak check.
  std::atomic<std::uint8_t> awaits_release;
  last_words words;
};

/// The memory that the host shares with one worker: a header, a ring in each direction, and room
/// to say where it failed.
class channel {
 public:
  static unique_fd create_file() { return shared_memory::create_file(total_size, "bulkhead"); }

  explicit channel(int file) : memory_{file, total_size} {}

  channel_header& header() const { return *reinterpret_cast<channel_header*>(memory_.data()); }
  char* to_worker() const { return memory_.data() + header_size; }
  char* to_host() const { return to_worker() + ring_capacity; }

  static constexpr std::size_t header_size = 4096;
  static constexpr std::size_t crash_record_offset = header_size + 2 * ring_capacity;
  static constexpr std::size_t crash_record_size = 16384;
  static crash_record& crash_record_of(channel_header& header) {
    return *reinterpret_cast<crash_record*>(reinterpret_cast<char*>(&header) + crash_record_offset);
  }

 private:
  static constexpr std::size_t total_size = crash_record_offset + crash_record_size;
  static_assert(sizeof(channel_header) <= header_size);

  shared_memory memory_;
};

}  // namespace bulkhead::internal

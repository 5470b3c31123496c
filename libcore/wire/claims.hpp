#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace bulkhead::internal {

/// Who has got to a waiting message first.
enum class claim : std::uint8_t {
  none,
  begun,      ///< The actor.
  withdrawn,  ///< The caller, or an actor that finds the message late. It also replaces `begun`.
  moved,      ///< The router, which takes the message over from a worker that has ended.
};

/// Decides, in shared memory, the race between an actor that begins a message and a caller that
/// withdraws it. A message's index is its position among all that were sent over the link.
class claim_table {
 public:
  /// The most messages that may be waiting. A claim lasts until twice as many later ones are sent.
  static constexpr std::size_t most_waiting = 1024;

  /// Returns the earlier claim. A withdrawn message stays withdrawn.
  claim mark(std::uint64_t index, claim mine) {
    auto& word = word_of(index);
    auto seen = word.load(std::memory_order_relaxed);
    // A sound peer gets in the way at most once.
    for (int attempt = 0; attempt < 3; ++attempt) {
      const auto earlier = decode(index, seen);
      if (earlier == claim::withdrawn) return earlier;
      if (word.compare_exchange_strong(seen, encode(index, mine))) return earlier;
    }
    return claim::begun;
  }

  /// For a caller that has sent `sent` messages in all.
  claim withdraw(std::uint64_t index, std::uint64_t sent) {
    return sent - index > size ? claim::begun : mark(index, claim::withdrawn);
  }

  bool is_withdrawn(std::uint64_t index) {
    return decode(index, word_of(index).load(std::memory_order_relaxed)) == claim::withdrawn;
  }

 private:
  static constexpr std::size_t size = 2 * most_waiting;

  /// A word also holds the lap of its index, so it never has to be cleared.
  static std::uint16_t encode(std::uint64_t index, claim which) {
    return static_cast<std::uint16_t>(index / size << 2U | static_cast<unsigned>(which));
  }
  static claim decode(std::uint64_t index, std::uint16_t word) {
    const auto which = static_cast<claim>(word & 3U);
    return word == encode(index, which) ? which : claim::none;
  }
  std::atomic<std::uint16_t>& word_of(std::uint64_t index) { return words_[index % size]; }

  std::array<std::atomic<std::uint16_t>, size> words_;
};

}  // namespace bulkhead::internal

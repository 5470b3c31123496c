#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "libcore/os/file.hpp"

// Each link between two processes has a pair of stream sockets, through which one end wakes the
// other and passes it descriptors. Nothing here blocks.
namespace bulkhead::internal {

/// False if the other end is gone, or the descriptor is no socket any more.
bool ring_doorbell(int socket);

/// False if they cannot be sent now.
bool pass_files(int socket, const std::vector<int>& files);

/// What has arrived on a socket since it was last read.
struct doorbell_mail {
  /// One entry for each `pass_files`. It has fewer files if this process ran out of descriptors.
  std::deque<std::vector<unique_fd>> parcels;
  bool is_broken = false;
};

/// Reads a bounded amount, and adds it to `mail`.
void read_doorbell(int socket, doorbell_mail& mail);

/// A word in shared memory by which one end asks the other to ring. The sleeper raises it and then
/// looks for news once more; the other end publishes its news and then looks here.
class ring_request {
 public:
  /// False if it was raised already.
  bool raise() { return word_.load() == 0 && word_.exchange(1) == 0; }
  void lower() { word_.store(0, std::memory_order_relaxed); }
  /// True, once, if it was raised.
  bool take() { return word_.load() != 0 && word_.exchange(0) != 0; }
  bool is_raised() const { return word_.load() != 0; }

 private:
  std::atomic<std::uint32_t> word_;
};

/// The words in shared memory that a thread looks at while it spins, with their last values.
class watched_words {
 public:
  void clear() { count_ = 0; }
  /// A word past the most is left out. The thread then finds its news when the spin is over.
  void add(const std::atomic<std::uint64_t>& word, std::uint64_t seen) {
    if (count_ < words_.size()) words_[count_++] = {&word, seen};
  }
  bool any_has_changed() const {
    return std::any_of(words_.begin(), words_.begin() + count_, [](const entry& one) {
      return one.word->load(std::memory_order_relaxed) != one.seen;
    });
  }

 private:
  struct entry {
    const std::atomic<std::uint64_t>* word;
    std::uint64_t seen;
  };

  std::array<entry, 80> words_;
  std::size_t count_ = 0;
};

}  // namespace bulkhead::internal

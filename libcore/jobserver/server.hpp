#pragma once

#include <list>
#include <memory>
#include <string>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// Shares a number of jobs between a run's commands and the makes within them.
///
/// A client that is killed never returns its tokens. So each command has a pipe of its own, and
/// whatever went into that pipe is taken back when the command is gone. A reader that waits cannot
/// be seen, so the free tokens are offered to the commands in turn. For one thread at a time.
class jobserver {
  struct account {
    unique_fd pipe;
    /// Written, and not read back.
    std::size_t lent = 0;
  };

 public:
  /// One command's place: the token that it runs on, and its pipe. Must not outlive the jobserver.
  class seat {
   public:
    seat(jobserver& owner, std::list<account>::iterator mine) : owner_{owner}, mine_{mine} {}
    seat(const seat&) = delete;
    seat& operator=(const seat&) = delete;
    ~seat();

    /// Where another process of this user can open the pipe.
    std::string path() const;

   private:
    jobserver& owner_;
    std::list<account>::iterator mine_;
  };

  explicit jobserver(std::size_t jobs) : free_{jobs} {}

  /// Null if every token is in use. Throws if descriptors run out.
  std::unique_ptr<seat> try_seat();
  /// Takes back what lies unused in the pipes, and offers it again.
  void circulate();

 private:
  void collect();

  std::size_t free_;
  std::list<account> accounts_;
};

}  // namespace bulkhead::internal

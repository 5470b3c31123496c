#pragma once

#include <list>
#include <memory>
#include <string>
#include <vector>

#include "libcore/jobserver/client.hpp"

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
  /// One command's share: the token that it runs on, and its pipe. Must not outlive the jobserver.
  class share {
   public:
    share(jobserver& owner, std::list<account>::iterator mine) : owner_{owner}, mine_{mine} {}
    share(const share&) = delete;
    share& operator=(const share&) = delete;
    ~share();

    /// Where another process of this user can open the pipe.
    std::string path() const;

   private:
    jobserver& owner_;
    std::list<account>::iterator mine_;
  };

  /// With an `outer` one, tokens are borrowed from that as they are needed.
  jobserver(std::size_t jobs, jobserver_client* outer)
      : free_{outer == nullptr ? jobs : 0}, outer_{outer} {}

  /// Null if every token is in use. Throws if descriptors run out.
  std::unique_ptr<share> try_take_share();
  /// Takes back what lies unused in the pipes, and offers it again.
  void circulate();

 private:
  void collect();
  void borrow(std::size_t most);
  /// Borrows all but one of the outer server's tokens. False if nothing is left to offer.
  bool borrow_idle_tokens();
  void trade_with_outer();
  void repay_unused();

  std::size_t free_;
  jobserver_client* outer_;
  std::vector<job_token> borrowed_;
  /// Calls of `circulate` to go until it borrows again.
  int pause_left_ = 0;
  std::list<account> accounts_;
};

}  // namespace bulkhead::internal

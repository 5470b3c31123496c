#pragma once

#include <memory>
#include <string>

#include "libcore/base/mutex.hpp"
#include "libcore/jobserver/make_flags.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// The right to run one job. It goes back when the last copy is dropped.
using job_token = std::shared_ptr<void>;

/// This process's share of the jobserver that it was started under. Thread-safe.
class jobserver_client : public std::enable_shared_from_this<jobserver_client> {
 public:
  /// Throws, with the cause and the remedy, if there is no jobserver at that address.
  explicit jobserver_client(const jobserver_flags& flags);

  std::size_t jobs() const { return jobs_; }
  /// Null if there is none now. One job needs no token from the pipe.
  job_token try_take();

 private:
  void give_back();

  std::size_t jobs_;
  /// Opened anew, so that its flags are ours alone.
  unique_fd pipe_;
  mutex mutex_;
  std::size_t running_ GUARDED_BY(mutex_) = 0;
  /// The bytes that were read. Their values mean something to make, so the same ones go back.
  std::string taken_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal

#pragma once

#include <memory>
#include <span>
#include <thread>
#include <vector>

#include "actors/state/state_job.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/wire/sleeper.hpp"

namespace bulkhead::internal {

class state_table;

/// Reads and writes a state file on a thread of its own, in the order of the jobs. The jobs that
/// arrive during one commit share the next transaction. Thread-safe.
class state_file {
 public:
  static result<std::unique_ptr<state_file>> open(const std::string& path);

  state_file(const state_file&) = delete;
  state_file& operator=(const state_file&) = delete;
  /// Finishes the jobs, and closes the file.
  ~state_file();

  void submit(state_job job);

 private:
  state_file(std::string path, std::unique_ptr<state_table> table);

  /// Empty once the file is closing.
  std::vector<state_job> next_jobs();
  void carry_out(std::span<state_job> jobs);
  std::vector<std::string> transact(std::span<const state_job> jobs);

  const std::string path_;
  std::unique_ptr<state_table> table_;
  mutex mutex_;
  std::condition_variable changed_;
  std::vector<state_job> waiting_ GUARDED_BY(mutex_);
  bool is_closing_ GUARDED_BY(mutex_) = false;
  /// Only a hint, for the thread's spin before it sleeps.
  std::atomic<bool> has_jobs_ = false;
  spinner spins_{spinner::manner::offers_cpu, std::chrono::microseconds{200}};
  std::thread thread_;
};

/// Whether an actor was ended because its state could not be written. That is not its own fault.
bool is_failed_commit(const failure& verdict);

}  // namespace bulkhead::internal

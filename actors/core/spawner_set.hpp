#pragma once

#include <memory>
#include <vector>

#include "actors/core/spawner_client.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// A runtime's spawners. Usually there is one. After the host has become another user a new one
/// takes over, and the older ones only finish their workers. Thread-safe.
class spawner_set {
 public:
  explicit spawner_set(const spawner_setup& setup) : setup_{setup} {}

  /// The spawner for new workers, which is started now if there is none.
  result<std::shared_ptr<spawner_client>> current(const process_environment& environment);
  void set_paused(bool paused);
  bool is_paused() const;
  void cut_graces_short();
  /// Starts no further spawner. Returns those that are alive, for the caller to close.
  std::vector<std::shared_ptr<spawner_client>> seal();

 private:
  std::vector<std::shared_ptr<spawner_client>> alive() const REQUIRES(mutex_);

  const spawner_setup setup_;
  mutable mutex mutex_;
  std::shared_ptr<spawner_client> current_ GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<spawner_client>> all_ GUARDED_BY(mutex_);
  stall_clock::stall pause_ GUARDED_BY(mutex_);
  bool is_sealed_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal

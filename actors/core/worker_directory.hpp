#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "libcore/base/clock.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

class worker_control;
struct slot_grant;
struct worker_spec;

/// Never reused within a runtime. 0 is no worker's.
using worker_id = std::uint64_t;

/// The live workers that a runtime controls. A worker is listed until its tree is gone.
/// Thread-safe.
class worker_directory {
 public:
  /// Asks a worker to shut down, and returns how long to wait for that, if at all.
  using shutdown_hook = std::function<std::optional<duration>()>;

  struct entry {
    /// The worker whose nested work this one does, or 0.
    worker_id parent;
    std::shared_ptr<const worker_spec> spec;
    /// It also reads the worker's gauges.
    std::shared_ptr<worker_control> control;
    std::weak_ptr<slot_grant> slot{};
    shutdown_hook shut_down{};
  };

  worker_id add(entry worker);
  void remove(worker_id id);
  std::optional<entry> find(worker_id id) const;
  std::vector<entry> descendants_of(worker_id id) const;

  /// For a worker that has a destructor to run when the runtime ends.
  void on_shutdown(worker_id id, shutdown_hook hook);
  /// Calls those hooks, and returns once each such worker is gone or out of time.
  void shut_down();

 private:
  mutable mutex mutex_;
  std::condition_variable removed_;
  worker_id last_id_ GUARDED_BY(mutex_) = 0;
  std::map<worker_id, entry> workers_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal

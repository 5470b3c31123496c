#pragma once

#include <filesystem>

#include "actors/core/runtime_core.hpp"

namespace bulkhead::internal {

/// What all of an agent's streams share. Thread-safe.
class agent_context {
 public:
  agent_context(std::shared_ptr<runtime_core> core, std::shared_ptr<multiplexer> wire,
                std::filesystem::path workdir, std::filesystem::path scratch)
      : core{std::move(core)},
        wire{std::move(wire)},
        workdir{std::move(workdir)},
        scratch{std::move(scratch)} {}

  /// Queues the runtime's counts for the host, if they have changed.
  void update_tally() {
    const scoped_lock lock{mutex_};
    const auto slots = core->slots().count();
    const node_tally now{slots.held,
                         slots.peak,
                         slots.waiting,
                         slots.memory_held,
                         slots.peak_memory_held,
                         core->reports().workers_started()};
    if (std::exchange(told_, now) != now) wire->note(0, encode_note(now), false);
  }

  const std::shared_ptr<runtime_core> core;
  const std::shared_ptr<multiplexer> wire;
  const std::filesystem::path workdir;
  /// Where jobs' private folders go. It is made when the first is.
  const std::filesystem::path scratch;

 private:
  mutex mutex_;
  node_tally told_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal

#pragma once

#include <filesystem>

#include "actors/engine/engine.hpp"

namespace bulkhead::internal {

/// What all of an agent's conversations share. Thread-safe.
class station {
 public:
  station(std::shared_ptr<engine> host, std::shared_ptr<multiplexer> wire,
          std::filesystem::path workdir, std::filesystem::path scratch)
      : host{std::move(host)},
        wire{std::move(wire)},
        workdir{std::move(workdir)},
        scratch{std::move(scratch)} {}

  /// Queues the runtime's counts for the host, if they have changed.
  void update_tally() {
    const std::scoped_lock lock{mutex_};
    const auto slots = host->slots().count();
    const node_tally now{slots.held,
                         slots.peak,
                         slots.waiting,
                         slots.memory_held,
                         slots.peak_memory_held,
                         host->workers_started()};
    if (std::exchange(told_, now) != now) wire->note(0, encode_note(now), false);
  }

  const std::shared_ptr<engine> host;
  const std::shared_ptr<multiplexer> wire;
  const std::filesystem::path workdir;
  /// Where jobs' private folders go. It is made when the first is.
  const std::filesystem::path scratch;

 private:
  std::mutex mutex_;
  node_tally told_;
};

}  // namespace bulkhead::internal

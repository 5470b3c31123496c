#pragma once

#include <memory>
#include <optional>
#include <string>

#include "actors/core/runtime_core.hpp"
#include "actors/worker/kind.hpp"
#include "actors/worker/nested_work.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

/// What all the workers of one run, or of one pool key, have in common.
struct worker_spec {
  opening opened{};
  /// The host's own declaration, if it has one.
  std::shared_ptr<const detail::entry> entry{};
  /// For an exposed actor: the object that it serves.
  std::shared_ptr<void> object{};
  /// Null for a worker in this process.
  std::shared_ptr<const process_environment> environment{};
  nested_work::starter start_nested = nullptr;
  /// The worker whose nested work this is, or 0.
  worker_id parent = 0;
  /// Nested runs take slots below this number only for their first worker.
  std::size_t reserved_slots = 0;
  /// The -j of the jobserver that its run offers; 0 if it offers none.
  std::size_t shared_jobs = 0;
  /// For a command: the offer of shared slots to put in its environment, if there is one.
  std::string slot_offer{};
  /// `opened`, encoded once.
  std::string opening_frame{};

  const run_options& options() const { return opened.options; }
  const worker_kind& kind() const {
    return worker_kind::of(opened.target.kind, options().isolation);
  }
  bool in_process() const { return !kind().has_process; }
};

/// Checks a spec, completes it and freezes it; or says why no worker can be started from it.
result<std::shared_ptr<const worker_spec>> finalize(worker_spec spec, const runtime_core& core);

/// The same for a spec that gets its `environment` when a worker starts.
result<worker_spec> finalize_without_environment(worker_spec spec, const runtime_core& core);

/// The same spec with another cap.
std::shared_ptr<const worker_spec> with_cap(worker_spec spec, std::size_t cap);

}  // namespace bulkhead::internal

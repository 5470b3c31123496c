#pragma once

#include <memory>

#include "actors/worker/spec.hpp"

namespace bulkhead::internal {

/// A run that has been checked.
struct run_plan {
  std::shared_ptr<const worker_spec> spec;
  /// A worker or an outer program has asked for it.
  bool is_nested = false;
  bool fail_fast = false;
  any_actor owner;
  /// Nothing that the caller does with a value can change the run.
  bool only_collects = false;

  const run_options& options() const { return spec->options(); }
};

}  // namespace bulkhead::internal

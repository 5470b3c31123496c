#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <vector>

#include "actors/worker/worker_actor.hpp"

namespace bulkhead::internal {

/// Reads a worker's stdout and stderr, up to its `max_output` for each item. It reads only when
/// asked, so a slow consumer holds the worker back.
class output_capture {
 public:
  /// Creates the pipes, and puts their other ends in `files`.
  output_capture(const std::shared_ptr<worker_handle>& handle, standard_files& files);

  /// Reads what is in the pipes now, if one is known to be ready or `to_the_end` is set.
  /// Returns the chunks to pass on, if the spec wants that; otherwise they are collected.
  std::vector<output_chunk> read(bool to_the_end);

  /// Tells, on any thread, whether a pipe is so full that it may be blocking its writer.
  wait_probe fullness_probe() const;

  /// What was collected since the last call.
  output take();

 private:
  std::string read_pipe(std::size_t stream);

  const worker_spec& spec_;
  std::shared_ptr<std::atomic<bool>> ready_ = std::make_shared<std::atomic<bool>>();
  std::array<std::shared_ptr<reactor::watch>, 2> pipes_;
  std::array<std::size_t, 2> kept_{};
  output collected_;
};

}  // namespace bulkhead::internal

#include "actors/worker/output_capture.hpp"

#include <sys/ioctl.h>

namespace bulkhead::internal {
namespace {

std::size_t bytes_in(int pipe) {
  int count = 0;
  return ::ioctl(pipe, FIONREAD, &count) == 0 ? static_cast<std::size_t>(count) : 0;
}

/// A pipe is full when each of its pages is in use, and pages can be half empty on average.
bool may_be_full(const std::shared_ptr<reactor::watch>& pipe) {
  if (!pipe) return false;
  const int capacity = ::fcntl(pipe->descriptor(), F_GETPIPE_SZ);
  return capacity > 0 && 2 * bytes_in(pipe->descriptor()) >= static_cast<std::size_t>(capacity);
}

}  // namespace

output_capture::output_capture(const std::shared_ptr<worker_handle>& handle, standard_files& files)
    : spec_{handle->spec()} {
  const auto on_ready = [wake = handle->as_waker(), ready = ready_](reactor::watch&) {
    *ready = true;
    wake();
  };
  const std::array theirs{&files.out, &files.err};
  for (std::size_t stream = 0; stream < pipes_.size(); ++stream) {
    auto ends = output_pipe();
    *theirs[stream] = std::move(ends.theirs);
    pipes_[stream] = handle->core().events().observe(std::move(ends.ours), on_ready);
    pipes_[stream]->await_readable();
  }
}

std::vector<output_chunk> output_capture::read(bool to_the_end) {
  std::vector<output_chunk> chunks;
  if (!ready_->exchange(false) && !to_the_end) return chunks;
  for (std::size_t stream = 0; stream < pipes_.size(); ++stream) {
    auto bytes = read_pipe(stream);
    const auto room = spec_.options().max_output - kept_[stream];
    if (bytes.size() > room) {
      collected_.truncated = true;
      bytes.resize(room);
    }
    kept_[stream] += bytes.size();
    if (!spec_.options().on_output) {
      (stream == 0 ? collected_.out : collected_.err) += bytes;
    } else if (!bytes.empty()) {
      chunks.push_back({.is_stderr = stream == 1, .bytes = std::move(bytes)});
    }
  }
  return chunks;
}

std::string output_capture::read_pipe(std::size_t stream) {
  auto& pipe = pipes_[stream];
  if (!pipe) return {};
  // At least one byte, to tell a pipe that is empty from one that has ended.
  std::string bytes(std::max<std::size_t>(bytes_in(pipe->descriptor()), 1), '\0');
  const auto size = ::read(pipe->descriptor(), bytes.data(), bytes.size());
  bytes.resize(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
  if (size == 0) {
    pipe.reset();
  } else {
    pipe->await_readable();
  }
  return bytes;
}

wait_probe output_capture::fullness_probe() const {
  return [pipes = pipes_] { return std::ranges::any_of(pipes, may_be_full); };
}

output output_capture::take() {
  kept_ = {};
  return std::exchange(collected_, {});
}

}  // namespace bulkhead::internal

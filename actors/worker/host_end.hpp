#pragma once

#include <deque>
#include <memory>
#include <string>

#include "actors/worker/worker_channel.hpp"
#include "libcore/wire/frame.hpp"

namespace bulkhead::internal {

/// The host's end of a worker's channel. It never blocks, and throws `protocol_error` on whatever
/// a sound worker could not have written.
class host_end {
 public:
  host_end(const worker_channel& to_worker, std::size_t largest_frame)
      : channel_{to_worker},
        header_{channel_.shared().header()},
        out_{header_.to_worker, channel_.shared().to_worker()},
        in_{header_.to_host, channel_.shared().to_host()},
        frames_{largest_frame} {}

  /// Queues a frame whose body stays valid until it is written or `discard_backlog` is called.
  void lend(frame_kind kind, call_id call, std::string_view body);
  void give(frame_kind kind, call_id call, std::string body);
  /// Writes what fits and lets the worker know.
  void flush();
  void discard_backlog() { backlog_.clear(); }
  std::size_t backlog() const { return backlog_.size(); }
  /// Requests, the constructor's included, that are in the ring in full.
  std::uint64_t requests_written() const { return requests_written_; }

  /// Reads a bounded amount, and returns a frame if that completes one.
  frame* receive();
  bool has_input() { return in_.available() > 0; }
  bool can_flush() {
    return out_.has_unpublished() || (!backlog_.empty() && out_.room(cache_line) >= cache_line);
  }
  /// A hint, which never throws, that one of those two may hold.
  bool may_have_changed() const {
    return in_.may_have_changed() || out_.has_unpublished() ||
           (!backlog_.empty() && out_.may_have_changed());
  }

 private:
  struct waiting_frame {
    outgoing_frame frame;
    std::unique_ptr<std::string> owned_body{};
  };

  /// Only `flush` looks at the worker's position, so that queueing never throws.
  bool fits_now(std::string_view body) const {
    return backlog_.empty() && out_.known_room() >= body.size() + cache_line;
  }
  bool write(outgoing_frame& next);

  const worker_channel& channel_;
  channel_header& header_;
  ring_writer out_;
  ring_reader in_;
  frame_reader frames_;
  std::deque<waiting_frame> backlog_;
  std::uint64_t requests_written_ = 0;
};

}  // namespace bulkhead::internal

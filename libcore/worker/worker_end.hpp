#pragma once

#include <initializer_list>
#include <string_view>

#include "libcore/base/mutex.hpp"
#include "libcore/os/file.hpp"
#include "libcore/wire/channel.hpp"
#include "libcore/wire/doorbell.hpp"
#include "libcore/wire/frame.hpp"

namespace bulkhead::internal {

/// A worker's end of its channel. It blocks; any thread may send, and one at a time may receive.
class worker_end {
 public:
  /// `consumed` is that of an earlier end of this worker, which stopped between two frames.
  worker_end(const channel& shared, int wakeup, std::uint64_t consumed = 0);

  channel_header& header() const { return header_; }

  /// `urgent` wakes the host. A frame need not be urgent if another, or the exit, follows it.
  void send(std::initializer_list<outgoing_frame> frames, bool urgent = true);
  void send(frame_kind kind, call_id call, std::string_view body = {}) {
    send({{kind, call, body}});
  }

  /// The next frame, which is the caller's until the next call; null once `give_up` is set and
  /// there is none.
  frame* receive(const std::atomic<std::uint8_t>& give_up);

  /// The descriptor that the host has sent ahead of a frame; none if there was no room for it.
  unique_fd receive_file() const;

  /// Sends the host the socket through which the worker wants a router link.
  bool pass_to_host(int socket) const { return pass_files(wakeup_, {socket}); }

  bool has_input() { return in_.available() > 0; }
  std::uint64_t consumed() const { return in_.consumed(); }
  void set_spinning(bool spins) { spins_ = spins; }

 private:
  /// False if nobody reads any more.
  bool write(outgoing_frame frame) REQUIRES(sending_);
  void wake_host();

  channel_header& header_;
  int wakeup_;
  bool spins_ = false;

  mutex sending_;
  ring_writer out_ GUARDED_BY(sending_);
  spinner out_spinner_ GUARDED_BY(sending_);

  ring_reader in_;
  frame_reader frames_{~std::size_t{0}};
  spinner in_spinner_;
};

}  // namespace bulkhead::internal

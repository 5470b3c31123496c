#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// Descriptors to send, and whatever keeps them open until then.
struct enclosure {
  std::vector<int> descriptors{};
  std::shared_ptr<const void> owner{};
};

struct packet {
  std::string bytes;
  /// Fewer than were sent, if either side ran out of descriptors.
  std::vector<unique_fd> files;
};

/// One `sendmsg`, with its result.
ssize_t send_packet(int socket, const std::string& bytes, const std::vector<int>& descriptors,
                    int flags = 0);

/// One `recvmsg` that does not wait. Sets `is_closed` if the peer is gone or the socket has failed.
std::optional<packet> receive_packet(int socket, bool& is_closed);

/// Whole messages with descriptors over a SOCK_SEQPACKET socket that it does not own. It never
/// blocks, so that a stopped peer cannot hold up a kill.
class packet_socket {
 public:
  explicit packet_socket(int socket);

  /// Sends now or queues for `flush`.
  void send(std::string bytes, enclosure files = {});
  void flush();
  bool has_backlog() const { return !backlog_.empty(); }
  /// The backlog waits not for room, but for the user's processes to have fewer descriptors in
  /// flight, which no event announces. If that lasts, packets go without theirs.
  bool is_crowded_out() const { return crowded_out_; }

  std::optional<packet> receive() { return receive_packet(socket_, closed_); }
  /// The peer is gone, or the socket has failed.
  bool closed() const { return closed_; }

 private:
  bool try_send(const std::string& bytes, const std::vector<int>& descriptors);

  int socket_;
  bool closed_ = false;
  bool crowded_out_ = false;
  time_point patience_ends_ = never;
  std::deque<std::pair<std::string, enclosure>> backlog_;
};

}  // namespace bulkhead::internal

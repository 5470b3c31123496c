#pragma once

#include <sys/socket.h>

#include "libcore/confine/confine.hpp"
#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {

/// Answers the attribute calls of confined workers. It runs in the warden, which may read their
/// memory because it is their ancestor, and where a path that blocks holds up no kill.
class attribute_broker {
 public:
  /// For a worker, before it runs the user's code: has the broker behind `inlet` answer its calls.
  static void engage(int inlet, const held_attribute_calls& calls);

  int inlet() const { return ends_.theirs.get(); }

  /// Readable when `accept` has something to do.
  int descriptor() const { return ends_.ours.get(); }
  /// Gives the next worker a thread that lasts as long as its tree. Failing that, its calls fail.
  void accept();

 private:
  fd_pair ends_ = socket_pair(SOCK_SEQPACKET);
  packet_socket socket_{descriptor()};
};

}  // namespace bulkhead::internal

#pragma once

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// Lets one thread sleep until any of an endpoint's doorbells rings. Each ring wakes it once,
/// whether or not earlier rings were read. Thread-safe.
class poller {
 public:
  /// Throws if descriptors run out.
  explicit poller(int router_socket);

  /// It is watched until it is closed. Throws if the kernel refuses.
  void add(int socket) const;
  /// False if the router's socket has hung up, or the descriptors were closed by somebody else.
  bool wait(time_point until) const;
  void interrupt() const;

 private:
  void watch(int file, bool is_routers) const;

  unique_fd set_;
  unique_fd interruption_;
};

}  // namespace bulkhead::internal

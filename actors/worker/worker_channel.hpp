#pragma once

#include <atomic>
#include <memory>

#include "actors/waiting/reactor.hpp"
#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/wire/channel.hpp"

namespace bulkhead::internal {

/// A channel and the wake-up socket with which a worker calls the host to it. Making and closing
/// one costs a fifth of a small item, so a run passes it on from one fresh worker to the next.
class worker_channel {
 public:
  /// Throws if descriptors or memory run out.
  static std::shared_ptr<worker_channel> open(reactor& events);

  const channel& shared() const { return channel_; }
  /// The worker's ends, until `close_workers_ends`.
  int channel_file() const { return memory_.get(); }
  int workers_wakeup() const { return workers_wakeup_.get(); }
  void close_workers_ends();

  /// For `worker_end::receive_file`. False if it cannot be sent now.
  bool send_file(int descriptor) const;

  /// Both are called on the reactor's thread.
  struct listener {
    waker wake;
    /// The worker wants a router link through this socket.
    std::function<void(unique_fd)> on_socket;
  };
  void on_wakeup_call(listener given) { listener_.exchange(std::move(given)); }

  /// An actor waits on its router link's doorbell, and asks to be woken through that.
  void set_doorbell(waker ring) { doorbell_.exchange(std::move(ring)); }
  void ring_doorbell() const;
  /// Wakes a worker that waits for a request, whatever the worker has written into the channel.
  void interrupt_worker() const;

  /// Once its worker's tree is gone: makes it as good as new. False if that cannot be done.
  bool reset();

 private:
  void read_wakeup(reactor::watch& wakeup);

  unique_fd memory_ = channel::create_file();
  channel channel_{memory_.get()};
  unique_fd workers_wakeup_;
  std::shared_ptr<reactor::watch> wakeup_;
  guarded<listener> listener_;
  guarded<waker> doorbell_;
  std::atomic<bool> was_called_ = false;
};

}  // namespace bulkhead::internal

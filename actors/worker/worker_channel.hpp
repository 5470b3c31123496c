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

  /// Called on the reactor's thread.
  void on_wakeup_call(waker wake) { wake_.exchange(std::move(wake)); }

  /// Once its worker's tree is gone: makes it as good as new. False if that cannot be done.
  bool reset();

 private:
  void read_wakeup(reactor::watch& wakeup);

  unique_fd memory_ = channel::create_file();
  channel channel_{memory_.get()};
  unique_fd workers_wakeup_;
  std::shared_ptr<reactor::watch> wakeup_;
  guarded<waker> wake_;
  std::atomic<bool> was_called_ = false;
};

}  // namespace bulkhead::internal

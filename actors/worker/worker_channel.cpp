#include "actors/worker/worker_channel.hpp"

#include <sys/socket.h>

#include "libcore/wire/doorbell.hpp"
#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {

std::shared_ptr<worker_channel> worker_channel::open(reactor& events) {
  auto made = std::make_shared<worker_channel>();
  auto ends = socket_pair(SOCK_STREAM);
  made->workers_wakeup_ = std::move(ends.theirs);
  made->wakeup_ = events.observe(std::move(ends.ours), [weak = std::weak_ptr{made}](auto& wakeup) {
    if (const auto self = weak.lock()) self->read_wakeup(wakeup);
  });
  made->wakeup_->await_readable();
  return made;
}

void worker_channel::close_workers_ends() {
  memory_ = {};
  workers_wakeup_ = {};
}

bool worker_channel::send_file(int descriptor) const {
  return send_packet(wakeup_->descriptor(), "f", {descriptor}, MSG_DONTWAIT) >= 0;
}

void worker_channel::read_wakeup(reactor::watch& wakeup) {
  doorbell_mail mail;
  read_doorbell(wakeup.descriptor(), mail);
  was_called_ = true;
  if (mail.is_broken) return;
  wakeup.await_readable();
  const auto [wake, on_socket] = listener_.copy();
  if (!wake) return;
  for (auto& files : mail.parcels) {
    if (!files.empty()) on_socket(std::move(files.front()));
  }
  wake();
}

void worker_channel::ring_doorbell() const {
  if (const auto ring = doorbell_.copy()) ring();
}

void worker_channel::interrupt_worker() const {
  channel_.header().worker_reading.interrupt();
  ring_doorbell();
}

bool worker_channel::reset() {
  // Pages that a worker was first to touch stay charged to its cgroup, so only little use will do.
  constexpr std::size_t lightly_used = 4096;
  auto& header = channel_.header();
  if (was_called_ || !memory_ || header.to_host.written > lightly_used ||
      header.to_worker.written > lightly_used) {
    return false;
  }
  std::construct_at(&header);
  return true;
}

}  // namespace bulkhead::internal

#include "actors/worker/worker_channel.hpp"

#include <sys/socket.h>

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
  std::array<char, 256> calls;
  const auto size = ::recv(wakeup.descriptor(), calls.data(), calls.size(), MSG_DONTWAIT);
  const bool is_broken = size == 0 || (size < 0 && errno != EAGAIN);
  was_called_ = true;
  if (is_broken) return;
  wakeup.await_readable();
  if (const auto wake = wake_.copy()) wake();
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

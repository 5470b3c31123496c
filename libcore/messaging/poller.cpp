#include "libcore/messaging/poller.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <span>

namespace bulkhead::internal {

poller::poller(int router_socket)
    : set_{checked(::epoll_create1(EPOLL_CLOEXEC), "create an epoll set")},
      interruption_{checked(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "create an eventfd")} {
  watch(interruption_.get(), false);
  watch(router_socket, true);
}

void poller::add(int socket) const { watch(socket, false); }

void poller::watch(int file, bool is_routers) const {
  epoll_event wanted{.events = EPOLLIN | EPOLLET, .data = {.u32 = is_routers ? 1U : 0U}};
  checked(::epoll_ctl(set_.get(), EPOLL_CTL_ADD, file, &wanted), "watch a socket");
}

bool poller::wait(time_point until) const {
  int milliseconds = -1;
  if (until != never) {
    const auto left = std::clamp<duration>(until - clock::now(), {}, std::chrono::hours{1});
    milliseconds = static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(left).count());
  }
  std::array<epoll_event, 32> events;
  const int count = ::epoll_wait(set_.get(), events.data(), events.size(), milliseconds);
  if (count < 0) return errno == EINTR;
  return std::ranges::none_of(
      std::span{events}.first(static_cast<std::size_t>(count)),
      [](const epoll_event& one) { return one.data.u32 != 0 && (one.events & EPOLLHUP) != 0; });
}

void poller::interrupt() const { ::eventfd_write(interruption_.get(), 1); }

}  // namespace bulkhead::internal

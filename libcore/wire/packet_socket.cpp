#include "libcore/wire/packet_socket.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cstring>

namespace bulkhead::internal {
namespace {

constexpr std::size_t largest_packet = 16384 + 64;  // For the most `writable_places`.
constexpr std::size_t most_descriptors = 8;
/// How long a packet waits to send descriptors. An order to kill may be queued behind it.
constexpr duration patience_with_crowds = std::chrono::milliseconds{100};

struct socket_message {
  socket_message(void* data, std::size_t size) : contents{data, size} {
    header.msg_iov = &contents;
    header.msg_iovlen = 1;
  }
  socket_message(const socket_message&) = delete;
  socket_message& operator=(const socket_message&) = delete;

  cmsghdr* make_room_for(std::size_t descriptors) {
    header.msg_control = control.data();
    header.msg_controllen = CMSG_SPACE(descriptors * sizeof(int));
    return CMSG_FIRSTHDR(&header);
  }

  iovec contents;
  msghdr header{};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(most_descriptors * sizeof(int))> control{};
};

}  // namespace

ssize_t send_packet(int socket, const std::string& bytes, const std::vector<int>& descriptors,
                    int flags) {
  socket_message message{const_cast<char*>(bytes.data()), bytes.size()};
  if (!descriptors.empty()) {
    const auto size = descriptors.size() * sizeof(int);
    auto* rights = message.make_room_for(descriptors.size());
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    rights->cmsg_len = CMSG_LEN(size);
    std::memcpy(CMSG_DATA(rights), descriptors.data(), size);
  }
  return uninterrupted([&] { return ::sendmsg(socket, &message.header, flags | MSG_NOSIGNAL); });
}

std::optional<packet> receive_packet(int socket, bool& is_closed) {
  std::array<char, largest_packet> buffer;
  socket_message message{buffer.data(), buffer.size()};
  message.make_room_for(most_descriptors);
  const auto read = [&] {
    return ::recvmsg(socket, &message.header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  };
  auto size = read();
  // A peer that left our packets unread is reported once, ahead of its own last ones.
  if (size < 0 && errno == ECONNRESET) size = read();
  if (size <= 0) {
    is_closed = is_closed || size == 0 || errno != EAGAIN;
    return std::nullopt;
  }
  packet received{{buffer.data(), static_cast<std::size_t>(size)}, {}};
  if (const auto* rights = CMSG_FIRSTHDR(&message.header);
      rights != nullptr && rights->cmsg_type == SCM_RIGHTS) {
    for (std::size_t at = 0; at < rights->cmsg_len - CMSG_LEN(0); at += sizeof(int)) {
      int fd = -1;
      std::memcpy(&fd, CMSG_DATA(rights) + at, sizeof fd);
      received.files.emplace_back(fd);
    }
  }
  return received;
}

packet_socket::packet_socket(int socket) : socket_{socket} {
  // A user may have no more descriptors in flight than open, so few packets may be under way.
  const int bytes = 2 * largest_packet;
  ::setsockopt(socket, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof bytes);
}

void packet_socket::send(std::string bytes, enclosure files) {
  if (backlog_.empty() && try_send(bytes, files.descriptors)) return;
  backlog_.emplace_back(std::move(bytes), std::move(files));
}

void packet_socket::flush() {
  while (!backlog_.empty() &&
         try_send(backlog_.front().first, backlog_.front().second.descriptors)) {
    backlog_.pop_front();
  }
}

bool packet_socket::try_send(const std::string& bytes, const std::vector<int>& descriptors) {
  crowded_out_ = false;
  if (send_packet(socket_, bytes, descriptors, MSG_DONTWAIT) >= 0) {
    if (!descriptors.empty()) patience_ends_ = never;
    return true;
  }
  if (errno == EAGAIN) return false;
  if (errno == ETOOMANYREFS) {
    const auto now = clock::now();
    patience_ends_ = std::min(patience_ends_, now + patience_with_crowds);
    crowded_out_ = now < patience_ends_;
    return !crowded_out_ && try_send(bytes, {});
  }
  // The message is lost, so the exchange cannot go on. The peer sees the end and winds up.
  ::shutdown(socket_, SHUT_WR);
  return true;
}

}  // namespace bulkhead::internal

#include "libcore/wire/doorbell.hpp"

#include <sys/socket.h>

#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {
namespace {

/// The byte that descriptors travel with. A plain ring is a zero.
constexpr char parcel_mark = 'f';

}  // namespace

bool ring_doorbell(int socket) {
  return ::send(socket, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0 || errno == EAGAIN;
}

bool pass_files(int socket, const std::vector<int>& files) {
  return send_packet(socket, {parcel_mark}, files, MSG_DONTWAIT) >= 0;
}

void read_doorbell(int socket, doorbell_mail& mail) {
  constexpr int most_reads = 256;
  for (int reads = 0; reads < most_reads; ++reads) {
    bool is_closed = false;
    auto received = receive_packet(socket, is_closed);
    mail.is_broken = mail.is_broken || is_closed;
    // A read ends with the first byte that has descriptors. Without one, it has taken everything.
    if (!received || received->bytes.back() != parcel_mark) return;
    mail.parcels.push_back(std::move(received->files));
  }
}

}  // namespace bulkhead::internal

#include "libcore/worker/worker_end.hpp"

#include <sys/socket.h>

#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {

worker_end::worker_end(const channel& shared, int wakeup, std::uint64_t consumed)
    : header_{shared.header()},
      wakeup_{wakeup},
      out_{header_.to_host, shared.to_host()},
      in_{header_.to_worker, shared.to_worker(), consumed} {}

void worker_end::send(std::initializer_list<outgoing_frame> frames, bool urgent) {
  const scoped_lock lock{sending_};
  for (const auto& frame : frames) {
    if (!write(frame)) return;
  }
  out_.publish();
  if (urgent) wake_host();
}

bool worker_end::write(outgoing_frame frame) {
  auto* const out = &out_;  // The check of locks does not follow `sending_` into a lambda.
  const auto can_go_on = [&] {
    return out->room(cache_line) >= cache_line || header_.abandoned != 0;
  };
  while (!frame.write_to(out_)) {
    if (header_.abandoned != 0) return false;
    out_.publish();
    wake_host();
    if (can_go_on()) continue;
    header_.backpressure_waits.fetch_add(1, std::memory_order_relaxed);
    if (!spins_ || !out_spinner_.spin_until(can_go_on)) {
      header_.worker_writing.sleep_unless(can_go_on);
    }
  }
  return true;
}

frame* worker_end::receive(const std::atomic<std::uint8_t>& give_up) {
  const auto can_go_on = [&] { return in_.available() > 0 || give_up != 0; };
  for (;;) {
    // Read first: what was sent before the flag was set must still be seen.
    const bool last_look = give_up != 0;
    frame* whole = frames_.read_from(in_);
    if (in_.release()) wake_host();
    if (whole != nullptr) return whole;
    if (in_.available() > 0) continue;
    if (last_look) return nullptr;
    if (!spins_ || !in_spinner_.spin_until(can_go_on)) {
      header_.worker_reading.sleep_unless(can_go_on);
    }
  }
}

unique_fd worker_end::receive_file() const {
  auto received = packet_socket{wakeup_}.receive();
  return received && !received->files.empty() ? std::move(received->files.front()) : unique_fd{};
}

void worker_end::wake_host() {
  if (!header_.host.wake()) return;
  // `send`, not `write`: the user's code may have closed the wake-up socket and opened a file in
  // its place.
  if (::send(wakeup_, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0 || errno == EAGAIN) return;
  if (header_.abandoned != 0) return;
  header_.words.leave(failure_kind::runtime_error,
                      "it closed the descriptor through which it reaches the host");
  ::_exit(EXIT_FAILURE);
}

}  // namespace bulkhead::internal

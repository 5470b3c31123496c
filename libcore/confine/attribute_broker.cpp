#include "libcore/confine/attribute_broker.hpp"

#include <poll.h>
#include <sys/ioctl.h>

#include <thread>

#include "libcore/confine/attribute_call.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {
namespace {

void answer_calls(int listener, const writable_places& writable) {
  pollfd waiting{listener, POLLIN, 0};
  while (uninterrupted([&] { return ::poll(&waiting, 1, -1); }) > 0 &&
         (waiting.revents & POLLHUP) == 0) {
    seccomp_notif call{};
    if (::ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) {
      if (errno == ENOENT || errno == EINTR) continue;  // A signal took the caller away.
      return;
    }
    const seccomp_notif_resp answer{call.id, 0, -carry_out(call, listener, writable), 0};
    ::ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
  }
}

void serve_worker(const held_attribute_calls& calls) noexcept {
  try {
    drop_capabilities();
    answer_calls(calls.listener.get(), calls.writable);
  } catch (const std::exception&) {
    // With the listener closed, the kernel refuses the calls.
  }
}

}  // namespace

void attribute_broker::engage(int inlet, const held_attribute_calls& calls) {
  checked(send_packet(inlet, calls.writable.bytes(), {calls.listener.get()}),
          "reach the process that supervises workers");
}

void attribute_broker::accept() {
  auto request = socket_.receive();
  if (!request || request->files.empty()) return;
  held_attribute_calls calls{std::move(request->files[0]),
                             writable_places{std::move(request->bytes)}};
  try {
    const signals_blocked not_for_this_thread;
    std::thread{serve_worker, std::move(calls)}.detach();
  } catch (const std::system_error&) {
    // That has closed the listener too.
  }
}

}  // namespace bulkhead::internal

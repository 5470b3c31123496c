#include "libcore/child/attribute_broker.hpp"

#include <poll.h>
#include <sys/ioctl.h>

#include <sstream>
#include <thread>

#include "libcore/os/attribute_call.hpp"

namespace bulkhead::internal {
namespace {

std::vector<std::string> paths_in(unique_fd file) {
  std::vector<std::string> paths;
  std::istringstream text{read_all(file.get()).value_or("")};
  for (std::string path; std::getline(text, path, '\0');) paths.push_back(path);
  return paths;
}

void answer_calls(int listener, const std::vector<std::string>& writable) {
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

void serve_worker(held_attribute_calls calls) noexcept {
  try {
    drop_capabilities();
    answer_calls(calls.listener.get(), paths_in(std::move(calls.writable)));
  } catch (const std::exception&) {
    // With the listener closed, the kernel refuses the calls.
  }
}

}  // namespace

void attribute_broker::engage(int inlet, const held_attribute_calls& calls) {
  checked(send_packet(inlet, "calls", {calls.listener.get(), calls.writable.get()}),
          "reach the process that supervises workers");
}

void attribute_broker::accept() {
  auto request = socket_.receive();
  if (!request || request->files.size() != 2) return;
  held_attribute_calls calls{std::move(request->files[0]), std::move(request->files[1])};
  try {
    std::thread{serve_worker, std::move(calls)}.detach();
  } catch (const std::system_error&) {
    // That has closed the listener too.
  }
}

}  // namespace bulkhead::internal

#include "actors/core/printer.hpp"

#include <bulkhead/units.hpp>

#include "libcore/os/file.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {

printer::receipt printer::print(std::string bytes, waker wake) {
  queued_bytes_ += bytes.size();
  auto piece = std::make_shared<const std::string>(std::move(bytes));
  receipt pending = piece;
  auto write = [this, piece = std::move(piece), wake = std::move(wake)]() mutable {
    write_all(descriptor_, *piece);
    queued_bytes_ -= piece->size();
    piece.reset();
    wake();
  };
  ensure_thread() ? writes_.post(std::move(write)) : write();
  return pending;
}

void printer::print_last(std::string bytes) {
  constexpr std::size_t most_queued = 64_MiB;
  constexpr duration time_to_write = std::chrono::milliseconds{100};
  const std::size_t ahead = queued_bytes_;
  if (ahead > most_queued) return;
  const parking caller;
  print(std::move(bytes), caller.as_waker());
  // On a stream that is being read, this keeps the bytes ahead of what the host prints next.
  if (ahead == 0) caller.park(later(clock::now(), time_to_write));
}

void printer::close() {
  writes_.close();
  auto serving = thread_.exchange(std::thread{});
  if (serving && serving->joinable()) serving->join();
}

bool printer::ensure_thread() {
  return thread_.with([this](auto& serving) {
    if (serving) return true;
    sigset_t unblocked;
    ::pthread_sigmask(SIG_BLOCK, nullptr, &unblocked);
    // A closed pipe has the effect that it would have if the caller wrote to it.
    const bool hears_sigpipe = ::sigismember(&unblocked, SIGPIPE) == 0;
    ::sigemptyset(&unblocked);
    if (hears_sigpipe) ::sigaddset(&unblocked, SIGPIPE);
    try {
      const signals_blocked not_for_this_thread;
      serving.emplace([this, unblocked] {
        ::pthread_sigmask(SIG_UNBLOCK, &unblocked, nullptr);
        writes_.serve();
      });
    } catch (const std::system_error&) {
      return false;
    }
    return true;
  });
}

}  // namespace bulkhead::internal

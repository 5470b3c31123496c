#include "actors/core/printer.hpp"

#include <bulkhead/units.hpp>

#include "libcore/os/file.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {

printer::receipt printer::print(std::string bytes, waker wake) {
  scoped_lock lock{mutex_};
  if (!ensure_thread()) {
    lock.unlock();
    write_all(descriptor_, bytes);
    return {};
  }
  queued_bytes_ += bytes.size();
  queue_.push_back({std::make_shared<const std::string>(std::move(bytes)), std::move(wake)});
  changed_.notify_all();
  return queue_.back().bytes;
}

void printer::print_last(std::string bytes) {
  constexpr std::size_t most_queued = 64_MiB;
  constexpr duration time_to_write = std::chrono::milliseconds{100};
  scoped_lock lock{mutex_};
  if (queued_bytes_ > most_queued) return;
  const bool keeps_up = queue_.empty();
  lock.unlock();
  const auto pending = print(std::move(bytes), [] {});
  if (!keeps_up) return;
  // On a stream that is being read, this keeps it ahead of what the host prints next.
  lock.lock();
  lock.wait_until(changed_, later(clock::now(), time_to_write), [&] { return pending.expired(); });
}

void printer::close() {
  scoped_lock lock{mutex_};
  is_closed_ = true;
  auto serving = std::move(thread_);
  changed_.notify_all();
  lock.unlock();
  if (serving.joinable()) serving.join();
}

bool printer::ensure_thread() {
  if (is_closed_ || thread_.joinable()) return !is_closed_;
  sigset_t unblocked;
  ::pthread_sigmask(SIG_BLOCK, nullptr, &unblocked);
  // A closed pipe has the effect that it would have if the caller wrote to it.
  const bool hears_sigpipe = ::sigismember(&unblocked, SIGPIPE) == 0;
  ::sigemptyset(&unblocked);
  if (hears_sigpipe) ::sigaddset(&unblocked, SIGPIPE);
  try {
    const signals_blocked not_for_this_thread;
    thread_ = std::thread{[this, unblocked] {
      ::pthread_sigmask(SIG_UNBLOCK, &unblocked, nullptr);
      serve();
    }};
  } catch (const std::system_error&) {
    return false;
  }
  return true;
}

void printer::serve() {
  for (;;) {
    scoped_lock lock{mutex_};
    lock.wait(changed_, [this] { return is_closed_ || !queue_.empty(); });
    if (queue_.empty()) return;
    const std::string_view bytes = *queue_.front().bytes;
    lock.unlock();
    write_all(descriptor_, bytes);
    lock.lock();
    const auto wake = std::move(queue_.front().wake);
    queued_bytes_ -= bytes.size();
    queue_.pop_front();
    changed_.notify_all();
    lock.unlock();
    wake();
  }
}

}  // namespace bulkhead::internal

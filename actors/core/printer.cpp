#include "actors/core/printer.hpp"

#include <bulkhead/units.hpp>

#include "libcore/os/file.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {

printer::receipt printer::print(std::string bytes, waker wake) {
  if (const scoped_lock lock{mutex_}; ensure_thread()) {
    queued_bytes_ += bytes.size();
    queue_.push_back({std::make_shared<const std::string>(std::move(bytes)), std::move(wake)});
    changed_.notify_all();
    return queue_.back().bytes;
  }
  write_all(descriptor_, bytes);
  return {};
}

void printer::print_last(std::string bytes) {
  constexpr std::size_t most_queued = 64_MiB;
  constexpr duration time_to_write = std::chrono::milliseconds{100};
  const std::size_t ahead = queued_bytes_;
  if (ahead > most_queued) return;
  const parking caller;
  const auto pending = print(std::move(bytes), caller.as_waker());
  // On a stream that is being read, this keeps the bytes ahead of what the host prints next.
  if (ahead == 0 && !pending.expired()) caller.park(later(clock::now(), time_to_write));
}

void printer::close() {
  std::thread serving;
  {
    const scoped_lock lock{mutex_};
    is_closed_ = true;
    serving.swap(thread_);
    changed_.notify_all();
  }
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
  while (auto next = take_next()) {
    write_all(descriptor_, *next->bytes);
    queued_bytes_ -= next->bytes->size();
    next->bytes.reset();
    next->wake();
  }
}

std::optional<printer::piece> printer::take_next() {
  scoped_lock lock{mutex_};
  lock.wait(changed_, [this]() REQUIRES(mutex_) { return is_closed_ || !queue_.empty(); });
  if (queue_.empty()) return std::nullopt;
  auto first = std::move(queue_.front());
  queue_.pop_front();
  return first;
}

}  // namespace bulkhead::internal

// The only file that uses Asio directly.

#include "actors/waiting/reactor.hpp"

#include <map>
#include <thread>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

#include "libcore/base/mutex.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {

namespace asio = boost::asio;

/// All timers share one of Asio's, which moves only for an earlier time. Most are cancelled long
/// before they are due, and this way that wakes no thread.
struct reactor::loop {
  asio::io_context io;
  asio::executor_work_guard<asio::io_context::executor_type> work{io.get_executor()};
  internal::mutex mutex;
  asio::steady_timer alarm GUARDED_BY(mutex){io};
  time_point armed_for GUARDED_BY(mutex) = never;
  std::map<std::pair<time_point, std::uint64_t>, std::function<void()>> timers GUARDED_BY(mutex);
  std::atomic<std::uint64_t> next_timer = 0;
  std::thread thread;

  void arm(time_point when) REQUIRES(mutex) {
    if (when >= armed_for) return;
    armed_for = when;
    alarm.expires_at(when);
    alarm.async_wait([this](const boost::system::error_code& cancelled) {
      if (!cancelled) fire();
    });
  }

  /// The caller destroys the callback, after the mutex is released.
  auto take(const std::pair<time_point, std::uint64_t>& key) {
    const scoped_lock lock{mutex};
    return timers.extract(key);
  }

  void fire() {
    while (const auto callback = take_due()) callback();
  }

  /// If no timer is due, sets the alarm for the next one and returns null.
  std::function<void()> take_due() {
    const scoped_lock lock{mutex};
    const auto next = timers.empty() ? never : timers.begin()->first.first;
    if (next <= clock::now()) return std::move(timers.extract(timers.begin()).mapped());
    armed_for = never;
    arm(next);
    return nullptr;
  }
};

class reactor::descriptor_watch final : public watch,
                                        public std::enable_shared_from_this<descriptor_watch> {
 public:
  descriptor_watch(std::shared_ptr<loop> owner, unique_fd file, std::function<void(watch&)> ready)
      : loop_{std::move(owner)},
        number_{file.get()},
        ready_{std::move(ready)},
        stream_{loop_->io, file.get()} {
    file.release();
  }

  int descriptor() const override { return number_; }
  void await_readable() override { await(asio::posix::descriptor_base::wait_read, reading_); }
  void await_writable() override { await(asio::posix::descriptor_base::wait_write, writing_); }

 private:
  void await(asio::posix::descriptor_base::wait_type what, std::atomic<bool>& pending) {
    if (pending.exchange(true)) return;
    const scoped_lock lock{mutex_};
    stream_.async_wait(what, [weak = weak_from_this(), &pending](const boost::system::error_code&) {
      const auto self = weak.lock();
      if (!self) return;
      pending = false;
      self->ready_(*self);
    });
  }

  std::shared_ptr<loop> loop_;
  int number_;
  std::function<void(watch&)> ready_;
  mutex mutex_;
  asio::posix::stream_descriptor stream_ GUARDED_BY(mutex_);
  std::atomic<bool> reading_ = false;
  std::atomic<bool> writing_ = false;
};

reactor::reactor() : loop_{std::make_shared<loop>()} {
  const signals_blocked not_for_this_thread;
  loop_->thread = std::thread{[&io = loop_->io] { io.run(); }};
}

reactor::timer reactor::at(time_point when, std::function<void()> callback) {
  if (when == never) return nullptr;
  const std::pair key{when, loop_->next_timer++};
  timer handle{loop_.get(), [owner = loop_, key](void*) { owner->take(key); }};
  const scoped_lock lock{loop_->mutex};
  loop_->timers.emplace(key, std::move(callback));
  loop_->arm(when);
  return handle;
}

std::shared_ptr<reactor::watch> reactor::observe(unique_fd file,
                                                 std::function<void(watch&)> ready) {
  return std::make_shared<descriptor_watch>(loop_, std::move(file), std::move(ready));
}

void reactor::stop() {
  loop_->io.stop();
  if (loop_->thread.joinable()) loop_->thread.join();
}

}  // namespace bulkhead::internal

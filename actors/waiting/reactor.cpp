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
  void arm(time_point when) {
    if (when >= armed_for) return;
    armed_for = when;
    alarm.expires_at(when);
    alarm.async_wait([this](const boost::system::error_code& cancelled) {
      if (!cancelled) fire();
    });
  }

  void fire() {
    scoped_lock lock{mutex};
    while (!timers.empty() && timers.begin()->first.first <= clock::now()) {
      {
        const auto due = timers.extract(timers.begin());
        lock.unlock();
        due.mapped()();
      }
      lock.lock();
    }
    armed_for = never;
    if (!timers.empty()) arm(timers.begin()->first.first);
  }

  asio::io_context io;
  asio::executor_work_guard<asio::io_context::executor_type> work{io.get_executor()};
  internal::mutex mutex;
  asio::steady_timer alarm{io};
  time_point armed_for = never;
  std::map<std::pair<time_point, std::uint64_t>, std::function<void()>> timers;
  std::uint64_t next_timer = 0;
  std::thread thread;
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
  void await(asio::posix::descriptor_base::wait_type what, bool& pending) {
    const scoped_lock lock{mutex_};
    if (std::exchange(pending, true)) return;
    stream_.async_wait(what, [weak = weak_from_this(), &pending](const boost::system::error_code&) {
      const auto self = weak.lock();
      if (!self) return;
      scoped_lock finished{self->mutex_};
      pending = false;
      finished.unlock();
      self->ready_(*self);
    });
  }

  std::shared_ptr<loop> loop_;
  int number_;
  std::function<void(watch&)> ready_;
  mutex mutex_;
  asio::posix::stream_descriptor stream_;
  bool reading_ = false;
  bool writing_ = false;
};

reactor::reactor() : loop_{std::make_shared<loop>()} {
  const signals_blocked not_for_this_thread;
  loop_->thread = std::thread{[&io = loop_->io] { io.run(); }};
}

reactor::timer reactor::at(time_point when, std::function<void()> callback) {
  if (when == never) return nullptr;
  scoped_lock lock{loop_->mutex};
  const std::pair key{when, loop_->next_timer++};
  loop_->timers.emplace(key, std::move(callback));
  loop_->arm(when);
  lock.unlock();
  return {loop_.get(), [owner = loop_, key](void*) {
            scoped_lock cancelling{owner->mutex};
            const auto destroyed_after_the_unlock = owner->timers.extract(key);
            cancelling.unlock();
          }};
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

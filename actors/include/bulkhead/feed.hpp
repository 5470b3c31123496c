#pragma once

#include <algorithm>
#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <utility>

#include <bulkhead/detail/run_io.hpp>

namespace bulkhead {

namespace detail {
template <class A>
class feed_source;
}  // namespace detail

/// Input for `runtime::for_each` that other threads supply. Where a range that blocks would keep
/// the caller from its sink and its deadline, a feed does not. It serves one run, and items are
/// numbered in the order pushed. Thread-safe.
template <class A>
class feed {
 public:
  /// `capacity` is the number of items that may wait for the run to take them.
  explicit feed(std::size_t capacity = 64) : capacity_{std::max<std::size_t>(capacity, 1)} {}

  /// Adds an item, waiting while the feed is full, so the run's own sink must not call it.
  /// Returns false, without adding it, once the feed is closed or its run is over.
  bool push(A item) {
    std::unique_lock lock{mutex_};
    room_.wait(lock, [this] { return closed_ || items_.size() < capacity_; });
    if (closed_) return false;
    items_.push_back(std::move(item));
    if (wake_ && items_.size() == 1) wake_();
    return true;
  }

  /// Ends the input. The items already pushed still run.
  void close() {
    const std::scoped_lock lock{mutex_};
    closed_ = true;
    room_.notify_all();
    if (wake_) wake_();
  }

 private:
  friend class detail::feed_source<A>;

  std::mutex mutex_;
  std::condition_variable room_;
  std::deque<A> items_;
  std::size_t capacity_;
  bool closed_ = false;
  std::function<void()> wake_;
};

template <class A>
class detail::feed_source final : public item_source {
 public:
  explicit feed_source(feed<A>& items) : feed_{items} {}
  ~feed_source() override {
    subscribe(nullptr);
    feed_.close();
  }

  std::optional<result<payload>> next(const message_limits& limits) override {
    std::unique_lock lock{feed_.mutex_};
    if (feed_.items_.empty()) return std::nullopt;
    const A item = std::move(feed_.items_.front());
    feed_.items_.pop_front();
    // Producers resume when half the room is back, rather than once for every item.
    if (feed_.items_.size() <= feed_.capacity_ / 2) feed_.room_.notify_all();
    lock.unlock();
    return encode_argument(item, limits);
  }

  bool exhausted() override {
    const std::scoped_lock lock{feed_.mutex_};
    return feed_.closed_ && feed_.items_.empty();
  }

  void subscribe(const std::function<void()>& wake) override {
    const std::scoped_lock lock{feed_.mutex_};
    feed_.wake_ = wake;
  }

 private:
  feed<A>& feed_;
};

}  // namespace bulkhead

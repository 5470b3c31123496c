#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <thread>
#include <vector>

#include "actors/futures/waiting_list.hpp"
#include "actors/placement/reservations.hpp"
#include "actors/waiting/callback_queue.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::detail {

/// A runtime's submitted work: first come, first run. Its two threads start with the first item.
/// The stepping thread drives all the runs. The callbacks have the other thread, so that they can
/// wait for futures.
class future_queue : public std::enable_shared_from_this<future_queue> {
 public:
  explicit future_queue(std::shared_ptr<runtime_core> core) : core_{std::move(core)} {}

  std::shared_ptr<future_state> submit(const std::shared_ptr<entry>& task, run_options&& options,
                                       std::string argument);
  /// Cancels an item if it is still waiting.
  void withdraw(std::uint64_t number);
  std::size_t waiting() const;
  /// Has the thread for callbacks run this one too. Without a thread it runs at once.
  void post(std::function<void()> callback);
  /// Somebody is waiting for this item, perhaps a callback. So the item and those ahead of it start
  /// however far the callbacks are behind.
  void note_awaited(std::uint64_t number);
  internal::blocking_scope block_thread() const { return core_->block_thread(); }
  /// Whether this is the thread that calls the sinks.
  bool is_in_sink() const { return std::this_thread::get_id() == stepping_id_; }

  /// After the runtime's core has shut down: fails what is left, and waits for the callbacks.
  void close();

 private:
  static constexpr std::size_t most_unread_bytes = std::size_t{16} << 20U;

  using item = std::unique_ptr<internal::submission>;

  struct running_item {
    item work;
    internal::reservation reserved;
  };

  void start_threads();
  item take_waiting(std::uint64_t number);
  void step_until_closed();
  /// Starts or fails one waiting item. False if all of them have to go on waiting.
  bool admit_next();
  /// Whether the item must not start because the callbacks are too far behind.
  bool is_held_back(std::uint64_t number) const;
  void start(item which, internal::reservation reserved);
  void step(std::uint64_t number);
  void fail_the_rest();
  internal::waker waker_for(std::uint64_t number);
  void fail(item which, failure why);
  void finish(item which, future_state::ending how);

  const std::shared_ptr<runtime_core> core_;
  std::atomic<std::uint64_t> submitted_ = 0;
  internal::settings_cache settings_;
  internal::parking parking_;
  internal::callback_queue callbacks_;
  /// The size of the results whose callbacks have not returned.
  std::atomic<std::size_t> unread_bytes_ = 0;
  std::atomic<std::uint64_t> last_awaited_ = 0;
  std::atomic<std::thread::id> stepping_id_;
  /// Only the stepping thread uses these two.
  std::map<std::uint64_t, running_item> running_;
  internal::reservations reservations_{*core_};

  struct shared_state {
    internal::waiting_list waiting;
    /// The running items that need a step.
    std::vector<std::uint64_t> woken;
  };
  mutable internal::guarded<shared_state> shared_;
  /// Set under the mutex of `shared_`, so that no item is added and no thread is started
  /// afterwards.
  std::atomic<bool> is_closed_ = false;
  std::thread stepping_;
  std::thread calling_back_;
};

}  // namespace bulkhead::detail

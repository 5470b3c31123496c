#pragma once

#include <atomic>
#include <optional>
#include <variant>
#include <vector>

#include <bulkhead/detail/run_io.hpp>

#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

struct queued_item {
  std::size_t index;
  detail::payload argument;
  /// The cap that the item is known to need, or 0.
  std::size_t least_cap = 0;
  std::size_t attempts = 0;
  /// Only in a run that hands items back.
  time_point queued_at{};
  /// As in `work_needs`.
  std::uint64_t failed_on = 0;
};

struct settled_item {
  std::size_t index;
  std::size_t argument_bytes;
  outcome<std::string> settlement;
};

/// The item has not begun, and will not begin on this machine.
struct returned_item {
  std::size_t index;
};

/// The item is to run again under this cap.
struct grown_item {
  std::size_t index;
  std::size_t cap;
};

using run_event = std::variant<settled_item, side_event, returned_item, grown_item>;

/// Moves all of `from` to the end of `to`.
template <class T>
void move_all(std::vector<T>& from, std::vector<T>& to) {
  if (to.empty()) return to.swap(from);
  to.insert(to.end(), std::move_iterator{from.begin()}, std::move_iterator{from.end()});
  from.clear();
}

/// The two queues between a caller and its runner. Items cross them in batches; the runner's
/// mailbox only gets a message that wakes it.
struct run_exchange {
  /// Past this many bytes of unread events the runner stops listening to its workers.
  static constexpr std::size_t most_unread = std::size_t{1} << 20U;

  waker wake_caller;
  /// A message to the runner is under way, so no other is needed.
  std::atomic<bool> runner_woken = false;
  /// How many items the runner would like to have unsettled.
  std::atomic<std::size_t> window = 0;
  /// How many can run at once, here and on other machines.
  std::atomic<std::size_t> width = 1;
  /// An item has been given to a worker or to a node.
  std::atomic<bool> has_assigned = false;

  internal::mutex mutex;
  std::vector<queued_item> items GUARDED_BY(mutex);
  bool input_closed GUARDED_BY(mutex) = false;
  std::vector<run_event> events GUARDED_BY(mutex);
  std::size_t unread GUARDED_BY(mutex) = 0;
  /// Set last, when every worker is gone.
  std::optional<result<void>> ending GUARDED_BY(mutex);
};

}  // namespace bulkhead::internal

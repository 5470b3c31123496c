// The runtime's side of <bulkhead/future.hpp>.

#include <bulkhead/future.hpp>

#include "actors/futures/future_queue.hpp"
#include "actors/runtime/core_of.hpp"

namespace bulkhead {
namespace detail {

std::shared_ptr<future_queue> make_future_queue(const std::shared_ptr<runtime_core>& core) {
  auto queue = std::make_shared<future_queue>(core);
  // Its threads own it too. The runtime's pointer has its own count, and closes it when dropped.
  return {queue.get(), [queue](future_queue* /*same*/) { queue->close(); }};
}

}  // namespace detail

std::shared_ptr<detail::future_state> runtime::enqueue(const std::shared_ptr<detail::entry>& task,
                                                       run_options&& options,
                                                       detail::item_source& source) {
  const auto core = internal::core_of(*this);
  if (auto problem = core->problem()) return detail::failed_future(std::move(*problem));
  auto item = source.next(core->limits()).value();
  if (!item) {
    core->reports().count(item.error().kind);
    return detail::failed_future(std::move(item.error()));
  }
  auto argument = item->borrowed.empty() ? std::move(item->owned) : std::string{item->borrowed};
  return futures_->submit(task, std::move(options), std::move(argument));
}

std::size_t runtime::futures_waiting() const {
  return internal::core_of(*this)->problem() ? 0 : futures_->waiting();
}

}  // namespace bulkhead

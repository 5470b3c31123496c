#include "actors/run/local_placement.hpp"

namespace bulkhead::internal {

local_placement::local_placement(std::shared_ptr<engine> host, const run_plan& plan)
    : host_{std::move(host)},
      spec_{plan.spec},
      first_extra_slot_{plan.is_nested ? spec_->reserved_slots : 0},
      width_{spec_->options().concurrency} {}

void local_placement::attach(any_actor runner, waker wake) {
  runner_ = std::move(runner);
  wake_ = std::move(wake);
}

std::unique_ptr<executor> local_placement::open(item_queue& queue, event_batch& heard) {
  if (!has_room()) return nullptr;
  auto held = find_slot();
  if (!held) {
    if (open_ == 0 && !wait_for_slot()) heard.hopeless = no_slot();
    return nullptr;
  }
  try {
    return start(queue, held);
  } catch (const std::exception& error) {
    spares_.push_back(std::move(held));
    if (is_shortage(error) && open_ > 0) {
      width_.note_shortage(open_);
      return nullptr;
    }
    host_->count(failure_kind::start_failed);
    heard.add(settled_item{queue.front().index,
                           queue.front().argument.bytes().size(),
                           {failure{failure_kind::start_failed, explain(error)}}});
    queue.pop_front();
    return nullptr;
  }
}

std::unique_ptr<executor> local_placement::start(item_queue& queue, slot& held) {
  const auto plan =
      spec_->is_command() ? streams_of(queue.front().argument.bytes()) : streams::capture;
  auto made =
      std::make_unique<local_executor>(host_, spec_, plan, wake_, std::move(spare_connection_));
  if (alone_ != nullptr) alone_->had_company = true;
  made->had_company = open_++ > 0;
  alone_ = made->had_company ? nullptr : made.get();
  made->assign(std::move(queue.front()));
  made->launch(std::move(held), runner_);
  queue.pop_front();
  return made;
}

void local_placement::close(std::unique_ptr<executor> ended) {
  auto& local = static_cast<local_executor&>(*ended);
  --open_;
  alone_ = nullptr;
  if (local.was_crowded_out()) {
    width_.note_shortage(open_);
  } else {
    width_.note_end();
  }
  auto freed = local.take_slot();
  if (!spare_connection_) spare_connection_ = local.recycle_connection();
  ended.reset();
  if (open_ == 0 || host_->slots().count().waiting == 0) spares_.push_back(std::move(freed));
}

/// A run that has begun keeps one slot while it has more to do, so that it can always go on.
void local_placement::release_unused(bool has_more_to_do) {
  spares_.resize(std::min<std::size_t>(spares_.size(), has_more_to_do && open_ == 0 ? 1 : 0));
  if (has_more_to_do) return;
  waiting_.reset();
  spare_connection_.reset();
}

bool local_placement::has_room() {
  if (!width_.allows_more_than(open_)) return false;
  if (open_ < proven_width_) return true;
  // The application and its sinks need descriptors too.
  if (are_descriptors_scarce()) {
    width_.note_shortage(open_);
    return false;
  }
  ++proven_width_;
  return true;
}

slot local_placement::find_slot() {
  if (waiting_) {
    auto granted = waiting_->answer.take();
    if (!granted) return nullptr;
    waiting_.reset();
    return std::move(granted->value());
  }
  if (spares_.empty())
    return host_->slots().try_take({.lowest = open_ == 0 ? 0 : first_extra_slot_});
  auto spare = std::move(spares_.back());
  spares_.pop_back();
  return spare;
}

bool local_placement::wait_for_slot() {
  if (waiting_) return clock::now() < waiting_->until;
  const auto asked = spec_->options().queue_wait;
  const bool queues = asked > duration{};
  future<slot> answer{wake_};
  const auto promise = std::make_shared<future<slot>::promise>(answer.make_promise());
  auto ticket = host_->slots().wait({.only_briefly = !queues},
                                    [promise](slot held) { promise->keep(std::move(held)); });
  if (!ticket) return false;
  const auto until = later(clock::now(), queues ? asked : time_to_leave);
  waiting_ =
      slot_wait{std::move(ticket), until, host_->events().at(until, wake_), std::move(answer)};
  return true;
}

failure local_placement::no_slot() const {
  if (const auto asked = spec_->options().queue_wait; asked > duration{}) {
    return {failure_kind::queue_timeout, "no slot came free within " + format_duration(asked) +
                                             "; raise queue_wait or the number of slots"};
  }
  return {failure_kind::parallel_capacity_exceeded,
          "all " + std::to_string(host_->slots().count().capacity) +
              " slots are taken; raise the number of slots or lower the concurrency"};
}

}  // namespace bulkhead::internal

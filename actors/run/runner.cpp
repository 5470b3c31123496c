#include "actors/run/runner.hpp"

#include "libcore/verdict.hpp"

namespace bulkhead::internal {

runner::runner(std::shared_ptr<engine> host, run_plan plan, std::shared_ptr<run_exchange> exchange)
    : host_{std::move(host)}, plan_{std::move(plan)}, exchange_{std::move(exchange)} {}

runner::~runner() {
  if (finished_) return;
  lanes_.clear();
  spare_connection_.reset();
  spares_.clear();
  ending_ = runtime_gone();
  publish(true);
}

void runner::wake(const actor_of<runner>& who, run_exchange& exchange) {
  if (!exchange.runner_woken.exchange(true)) who.tell(&runner::on_wake);
}

void runner::on_start() {
  wake_self_ = [self = actor_of<runner>{address()}, exchange = exchange_] {
    wake(self, *exchange);
  };
  deadline_timer_ = host_->events().at(plan_.terms.deadline, wake_self_);
  belong_to(plan_.owner);
  step();
}

void runner::on_wake() {
  exchange_->runner_woken = false;
  step();
}

void runner::on_cancel(failure reason) {
  if (finished_) return;
  pump_lanes();  // What has finished by now is kept.
  end_with(std::move(reason));
  step();
}

void runner::on_slot(slot granted) {
  if (finished_) return;
  ticket_.reset();
  queue_timer_.reset();
  spares_.push_back(std::move(granted));
  step();
}

void runner::on_queue_timeout() {
  if (ticket_) on_cancel(no_slot());
}

void runner::on_exit(const caf::error& /*reason*/) {
  on_cancel(cancelled("the actor or worker that asked for it ended"));
  for (auto& one : lanes_) one.worker().stop(*ending_, false);
}

void runner::on_down(actor_id /*worker*/, const caf::error& /*reason*/) { step(); }

void runner::step() {
  if (finished_) return;
  take_input();
  pump_lanes();
  if (may_go_on()) assign_items();
  pump_lanes();
  release_spares();
  const bool finished = lanes_.empty() && (ending_ || (input_closed_ && queue_.empty()));
  if (finished) {
    spare_connection_.reset();
    quit();
  }
  publish(finished);
  const bool caller_is_behind = !ending_ && heard_.unread > run_exchange::most_unread;
  // A caller that is behind wakes us when it has caught up.
  if (finished || caller_is_behind) return;
  if ((lost_a_lane_ && !ending_) || std::ranges::any_of(lanes_, &lane::needs_pump)) wake_self_();
}

void runner::take_input() {
  std::unique_lock lock{exchange_->mutex};
  auto items = std::exchange(exchange_->items, {});
  input_closed_ = exchange_->input_closed;
  heard_.unread += exchange_->unread - unread_seen_;
  unread_seen_ = exchange_->unread;
  lock.unlock();
  queue_.insert(queue_.end(), std::move_iterator{items.begin()}, std::move_iterator{items.end()});
}

bool runner::may_go_on() {
  if (ending_) return false;
  const bool has_work =
      !input_closed_ || !queue_.empty() || !std::ranges::all_of(lanes_, &lane::is_idle);
  if (plan_.stop.stop_requested()) {
    end_with(cancelled());
  } else if (has_work && plan_.terms.deadline != never && clock::now() >= plan_.terms.deadline) {
    end_with(deadline_passed());
  }
  return !ending_;
}

void runner::pump_lanes() {
  for (auto one = lanes_.begin(); one != lanes_.end();) {
    if (one->needs_pump()) one->pump(heard_, queue_, ending_.has_value());
    if (!one->is_over()) {
      ++one;
      continue;
    }
    if (one->was_crowded_out()) {
      width_.note_shortage(lanes_.size() - 1);
    } else {
      width_.note_end();
    }
    auto freed = one->take_slot();
    if (!spare_connection_) spare_connection_ = one->recycle_connection();
    one = lanes_.erase(one);
    lost_a_lane_ = true;
    if (lanes_.empty() || host_->slots().count().waiting == 0) spares_.push_back(std::move(freed));
  }
  if (heard_.hopeless) end_with(*std::exchange(heard_.hopeless, std::nullopt));
  // The workers' own timers can be quicker than the run's, even for its last item.
  if (std::exchange(heard_.any_timed_out, false) && clock::now() >= plan_.terms.deadline) {
    end_with(deadline_passed());
  }
  if (heard_.any_failed && plan_.fail_fast) end_with(cancelled("another item failed"));
}

void runner::assign_items() {
  lost_a_lane_ = false;
  const auto give = [this](lane& one) {
    one.assign(std::move(queue_.front()));
    queue_.pop_front();
  };
  // Idle workers first, then new ones, and only then more for those that are busy.
  for (auto& one : lanes_) {
    if (!queue_.empty() && one.is_idle() && one.has_room()) give(one);
  }
  while (!queue_.empty() && has_room_for_a_lane() && open_lane()) {
  }
  if (ending_ || plan_.spec->opened.single) return;
  std::size_t depths = 0;
  for (auto& one : lanes_) {
    while (!queue_.empty() && one.has_room()) give(one);
    if (one.is_idle() && input_closed_) one.retire();
    if (one.depth() > 1) depths += 2 * one.depth();
  }
  exchange_->window = depths;
}

bool runner::has_room_for_a_lane() {
  if (!width_.allows_more_than(lanes_.size())) return false;
  if (lanes_.size() < proven_width_) return true;
  // The application and its sinks need descriptors too.
  if (are_descriptors_scarce()) {
    width_.note_shortage(lanes_.size());
    return false;
  }
  ++proven_width_;
  return true;
}

bool runner::open_lane() {
  if (!may_go_on()) return false;
  auto held = find_slot();
  if (!held) {
    if (lanes_.empty()) lack_slot();
    return false;
  }
  auto item = std::move(queue_.front());
  queue_.pop_front();
  const auto plan = plan_.spec->is_command() ? streams_of(item.argument.bytes()) : streams::capture;
  try {
    lanes_.emplace_back(host_, plan_.spec, plan_.terms, plan, wake_self_,
                        std::move(spare_connection_));
  } catch (const std::exception& error) {
    spares_.push_back(std::move(held));
    if (is_shortage(error) && !lanes_.empty()) {
      queue_.push_front(std::move(item));
      width_.note_shortage(lanes_.size());
      return false;
    }
    host_->count(failure_kind::start_failed);
    heard_.add(settled_item{item.index,
                            item.argument.bytes().size(),
                            {failure{failure_kind::start_failed, explain(error)}}});
    return !plan_.fail_fast;
  }
  auto& opened = lanes_.back();
  if (lanes_.size() > 1) lanes_.front().had_company = opened.had_company = true;
  opened.assign(std::move(item));
  opened.launch(std::move(held), address());
  monitor(opened.worker().actor);
  return true;
}

slot runner::find_slot() {
  if (ticket_) return nullptr;
  if (spares_.empty()) return host_->slots().try_take(lanes_.empty() ? 0 : plan_.first_extra_slot);
  auto spare = std::move(spares_.back());
  spares_.pop_back();
  return spare;
}

void runner::lack_slot() {
  if (ticket_) return;
  const actor_of<runner> self{address()};
  const auto granted = [self](slot held) { self.tell(&runner::on_slot, std::move(held)); };
  const bool queues = plan_.queue_wait > duration{};
  ticket_ = queues ? host_->slots().wait(granted) : host_->slots().wait_briefly(granted);
  if (!ticket_) return end_with(no_slot());
  queue_timer_ = host_->events().at(later(clock::now(), queues ? plan_.queue_wait : time_to_leave),
                                    [self] { self.tell(&runner::on_queue_timeout); });
}

failure runner::no_slot() const {
  if (plan_.queue_wait > duration{}) {
    return {failure_kind::queue_timeout, "no slot came free within " +
                                             format_duration(plan_.queue_wait) +
                                             "; raise queue_wait or the number of slots"};
  }
  return {failure_kind::parallel_capacity_exceeded,
          "all " + std::to_string(host_->slots().count().capacity) +
              " slots are taken; raise the number of slots or lower the concurrency"};
}

/// A run that has begun keeps one slot while it has more to do, so that it can always go on.
void runner::release_spares() {
  const bool keeps_one = lanes_.empty() && !ending_ && (!input_closed_ || !queue_.empty());
  spares_.resize(std::min<std::size_t>(spares_.size(), keeps_one ? 1 : 0));
}

void runner::end_with(failure reason) {
  if (ending_) return;
  for (auto& one : lanes_) one.worker().stop(reason);
  ending_ = std::move(reason);
  ticket_.reset();
  queue_timer_.reset();
}

void runner::publish(bool finished) {
  if (heard_.news.empty() && !finished && !caller_left_asleep_) return;
  std::unique_lock lock{exchange_->mutex};
  auto& news = exchange_->news;
  if (news.empty()) {
    news.swap(heard_.news);
  } else {
    news.insert(news.end(), std::move_iterator{heard_.news.begin()},
                std::move_iterator{heard_.news.end()});
  }
  exchange_->unread += heard_.unread - unread_seen_;
  unread_seen_ = heard_.unread = exchange_->unread;
  if (finished) exchange_->ending = ending_ ? result<void>{*ending_} : result<void>{};
  lock.unlock();
  heard_.news.clear();
  finished_ = finished;
  // A caller that only collects values can sleep until its input is needed.
  const bool needs_input = !input_closed_ && queue_.size() <= plan_.terms.concurrency;
  caller_left_asleep_ = !std::exchange(heard_.is_urgent, false) && !finished &&
                        plan_.only_collects && !needs_input &&
                        heard_.unread <= run_exchange::most_unread;
  if (!caller_left_asleep_) exchange_->wake_caller();
}

}  // namespace bulkhead::internal

#include "actors/run/local_executor.hpp"

namespace bulkhead::internal {
namespace {

constexpr duration work_at_hand = std::chrono::milliseconds{1};
constexpr std::size_t greatest_depth = 2048;
constexpr std::size_t events_per_pump = 2 * greatest_depth;
constexpr duration idle_with_a_token = std::chrono::milliseconds{50};
constexpr duration quick_item = std::chrono::milliseconds{20};
constexpr duration time_to_exit = std::chrono::seconds{1};

}  // namespace

local_executor::local_executor(const std::shared_ptr<runtime_core>& core,
                               const std::shared_ptr<const worker_spec>& spec, streams plan,
                               waker wake, std::shared_ptr<worker_channel> spare)
    : options_{spec->options()}, session_{core, spec, plan, std::move(spare)} {
  handle().set_waker(std::move(wake));
  auto header = call_header::of(options_);
  header.wants_cost = true;
  session_.set_header(header);
}

void local_executor::launch(worker_rights rights, const any_actor& runner) {
  rights_ = std::move(rights);
  if (rights_.share) handle().jobserver = rights_.share->path();
  session_.launch(rights_.held, runner);
  is_preforked_ = awaits_its_item();
  if (is_fresh() && !is_preforked_)
    return handle().set_limit({options_.deadline, options_.timeout});
  // A warm worker could keep its memory from a larger item for as long as its run lasts.
  if (is_preforked_ || rights_.may_be_called_in)
    handle().core().slots().offer(rights_.held, this, call_to_give_way());
}

bool local_executor::admit() {
  is_preforked_ = !handle().core().slots().reclaim(rights_.held);
  return !is_preforked_;
}

bool local_executor::was_quick() const {
  return !handle().ending()->verdict && handle().ending()->cost.wall < quick_item;
}

waker local_executor::call_to_give_way() const {
  return [is_wanted = is_wanted_, wake = handle().as_waker()] {
    *is_wanted = true;
    wake();
  };
}

bool local_executor::has_room(std::size_t cap) const {
  if (is_fresh() && (is_preforked_ || !awaits_its_item() || handle().is_stopped())) return false;
  return !handle().is_retired() && items_.size() < depth_ &&
         (items_.empty() || bytes_ < ring_capacity / 2) && handle().ending() == nullptr &&
         cap == options_.memory.value_or(0) && !*is_wanted_;
}

bool local_executor::should_give_way() {
  if (rights_.token && !idleness_) {
    idleness_ = handle().core().events().at(clock::now() + idle_with_a_token, call_to_give_way());
  }
  return *is_wanted_;
}

void local_executor::assign(queued_item&& item) {
  if (items_.empty()) {
    front_began_ = clock::now();
    idleness_.reset();
  }
  const auto argument = items_.emplace_back(std::move(item)).argument.bytes();
  bytes_ += argument.size();
  session_.request(argument);
  needs_pump_ = true;
  if (!is_fresh() || !actor()) return;
  // The worker was preforked, and its time begins now.
  handle().shared().header().executed_at = front_began_.time_since_epoch().count();
  handle().set_limit({options_.deadline, options_.timeout});
}

void local_executor::retire() {
  if (!is_fresh()) return handle().retire(time_to_exit);
  // A preforked worker gets no item for now, but will when it is admitted.
  if (!awaits_its_item() || (is_preforked_ && !*is_wanted_) || handle().is_stopped()) return;
  stop(cancelled("it was preforked for an item that it did not get"), false);
}

void local_executor::stop(const failure& reason, bool gently) {
  handle().stop(reason, gently && !awaits_its_item());
}

void local_executor::pump(event_batch& heard, item_queue& queue, bool urgent) {
  needs_pump_ = true;
  for (std::size_t count = 0; count < events_per_pump && !is_over(); ++count) {
    if (!urgent && heard.unread > run_exchange::most_unread) break;
    auto next = session_.next();
    if (auto* answer = std::get_if<reply_event>(&next)) {
      account_for(answer->reply->usage);
      settle_front(std::move(*answer->reply), heard);
      if (options_.on_progress) front_began_ = clock::now();
    } else if (auto* event = std::get_if<side_event>(&next)) {
      if (items_.empty()) continue;
      set_index(*event, items_.front().index);
      if (auto* chunk = std::get_if<output_chunk>(event))
        chunk->attempt = items_.front().attempts + 1;
      if (auto* step = std::get_if<progress>(event)) step->elapsed = clock::now() - front_began_;
      heard.add(std::move(*event));
    } else if (auto* last = std::get_if<end_event>(&next)) {
      on_end(std::move(*last), heard, queue);
    } else if (next.index() == 0) {
      needs_pump_ = !session_.arm_wakeup();
      break;
    }
  }
  update_limit();
}

void local_executor::hold_back() {
  if (options_.timeout) session_.hold_back();
}

void local_executor::settle_front(outcome<std::string>&& settlement, event_batch& heard) {
  auto& item = items_.front();
  const auto bytes = item.argument.bytes().size();
  bytes_ -= bytes;
  settlement.usage.attempts = ++item.attempts;
  settlement.usage.cap_bytes = options_.memory.value_or(0);
  if (!settlement && may_rerun_) {
    heard.failed_attempts.push_back({std::move(item), std::move(settlement)});
  } else {
    handle().core().reports().count(settlement);
    heard.add(item.index, bytes, std::move(settlement));
  }
  items_.pop_front();
}

void local_executor::on_end(end_event last, event_batch& heard, item_queue& queue) {
  if (last.permanent_failure && !last.settlement) heard.permanent_failure = last.settlement.error();
  // A worker that served nothing takes its first item with it, so that starts are not repeated
  // without end.
  const bool served_nothing = session_.calls().answered() == 0 && !was_crowded_out();
  const auto blamed = std::max<std::size_t>(last.begun, served_nothing ? 1 : 0);
  if (!is_fresh()) last.settlement.usage = share_of(last.settlement.usage);
  for (auto left = std::min(blamed, items_.size()); left > 0; --left) {
    settle_front(left > 1 ? outcome{last.settlement} : std::move(last.settlement), heard);
  }
  queue.insert(queue.begin(), std::move_iterator{items_.begin()}, std::move_iterator{items_.end()});
  items_.clear();
}

/// What the item that a warm worker died on cost, given the cost of the worker's whole life.
usage local_executor::share_of(usage whole) const {
  const auto less = [](duration total, duration earlier) {
    return std::max(total - earlier, duration{});
  };
  whole.wall = std::min(less(whole.wall, spent_.wall), clock::now() - front_began_);
  whole.cpu = less(whole.cpu, spent_.cpu);
  whole.system_cpu = less(whole.system_cpu, spent_.system_cpu);
  return whole;
}

void local_executor::account_for(const usage& claimed) {
  for (const auto part : {&usage::wall, &usage::cpu, &usage::system_cpu}) {
    spent_.*part = std::min(spent_.*part + claimed.*part, longest_credible_cost);
  }
  // Output can be told apart only one item at a time, and a progress sink that requests a stop
  // expects no further item to start.
  if (options_.capture_output || options_.on_progress) return;
  typical_wall_ += (std::min(claimed.wall, work_at_hand * 8) - typical_wall_) / 8;
  const auto fitting = static_cast<std::size_t>(work_at_hand / (typical_wall_ + duration{1}));
  depth_ = std::clamp<std::size_t>(std::min(fitting, depth_ + 1), 1, greatest_depth);
}

void local_executor::update_limit() {
  if (is_fresh() || is_over()) return;
  if (!options_.timeout && options_.deadline == never) return;
  handle().set_limit({options_.deadline, options_.timeout, session_.calls().answered() + 1,
                      session_.calls().requested()});
}

}  // namespace bulkhead::internal

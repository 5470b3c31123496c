#include "actors/pool/remote_worker.hpp"

#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {
namespace {

/// Stands in for the actor that the worker has on its node, so that links and monitors work as for
/// any other. It keeps the conversation open for as long as the worker lives.
class worker_proxy final : public actor_state {
 public:
  worker_proxy(std::shared_ptr<remote_worker> worker, std::shared_ptr<node_stream> stream,
               slot held, any_actor owner)
      : worker_{std::move(worker)},
        stream_{std::move(stream)},
        slot_{std::move(held)},
        owner_{std::move(owner)} {
    ++worker_->agent().load;
  }

  ~worker_proxy() override {
    if (worker_->ending() == nullptr) conclude({runtime_gone(), {}, true});
  }

  void on_launch() { belong_to(owner_); }
  void on_exit(const caf::error& /*reason*/) override {
    worker_->stop(cancelled("its owner ended"), false);
  }

  void on_end(worker_ending ending) {
    conclude(std::move(ending));
    quit(worker_->ending()->verdict);
  }

 private:
  void conclude(worker_ending ending) {
    --worker_->agent().load;
    slot_.reset();
    worker_->publish_ending(std::move(ending));
  }

  std::shared_ptr<remote_worker> worker_;
  std::shared_ptr<node_stream> stream_;
  slot slot_;
  any_actor owner_;
};

template <class Work>
auto while_known(remote_worker& worker, Work work) {
  return [weak = worker.weak_from_this(), work = std::move(work)](const auto&... given) {
    if (const auto self = weak.lock()) work(*self, given...);
  };
}

}  // namespace

std::shared_ptr<node_stream> remote_worker::begin(const connection_plan& plan, slot held) {
  on_queueing_ = plan.on_queueing;
  const auto on_activity = [](remote_worker& self) {
    if (self.agent_->is_lost()) self.hear(ending_note{self.agent_->verdict()});
    self.wake();
  };
  const auto on_note = [](remote_worker& self, std::string_view body) {
    self.hear(parse_agent_note(body));
  };
  std::shared_ptr stream =
      agent_->begin(for_lease, largest_message_for(plan.spec->options(), core_->limits()),
                    {while_known(*this, on_activity), while_known(*this, on_note)});
  if (!stream) return nullptr;
  stream_ = stream;
  const auto proxy =
      core_->actors().spawn<worker_proxy>(shared_from_this(), stream, std::move(held), plan.owner);
  proxy.tell(&worker_proxy::on_launch);
  scoped_lock lock{mutex_};
  actor_ = proxy;
  lock.unlock();
  on_activity(*this);  // In case the node was lost just now.
  return stream;
}

void remote_worker::hear(agent_note note) {
  scoped_lock lock{mutex_};
  if (auto* last = std::get_if<ending_note>(&note)) {
    if (!actor_ || is_ending_.exchange(true)) return;
    lock.unlock();
    last->cost.node = agent_->name;
    actor_of<worker_proxy>{actor_}.tell(&worker_proxy::on_end,
                                        worker_ending{std::move(last->verdict), last->cost});
  } else if (const auto* reading = std::get_if<worker_gauges>(&note)) {
    gauges_ = *reading;
    ++gauge_readings_;
    gauges_changed_.notify_all();
  } else if (const auto* news = std::get_if<slot_news>(&note)) {
    if (*news != slot_news::wanted)
      return note_queueing(*news == slot_news::awaited && !has_ended_);
    // Without an offer this has crossed with `reclaim_slot`, and the agent will look elsewhere.
    if (!give_way_) return;
    is_slot_wanted_ = true;
    const auto give_way = std::exchange(give_way_, nullptr);
    lock.unlock();
    give_way();
  } else {
    throw protocol_error{"a note is out of place"};
  }
}

/// Under the lock.
void remote_worker::note_queueing(bool is_queued) {
  if (std::exchange(is_queued_, is_queued) != is_queued) on_queueing_(is_queued);
}

void remote_worker::tell(host_note note) const {
  if (const auto stream = stream_.lock()) stream->note(encode_note(std::move(note)));
}

void remote_worker::stop(failure reason, bool gently) {
  scoped_lock lock{mutex_};
  if (stop_reason_ && gently) return;
  if (!stop_reason_) {
    stop_reason_ = reason;
    is_stopped_ = true;
    timer_ = core_->events().at(has_ended_ ? never : clock::now() + time_to_confirm,
                                while_known(*this, [](remote_worker& self) {
                                  self.is_overdue_ = true;
                                  self.wake();
                                }));
  }
  lock.unlock();
  tell(stop_note{std::move(reason), gently ? core_->stop_signal.load() : SIGKILL});
  wake();
}

void remote_worker::retire(duration grace) {
  if (!is_retired_.exchange(true) && !has_ended_) tell(retire_note{grace});
}

std::optional<failure> remote_worker::stop_reason() const {
  const scoped_lock lock{mutex_};
  return stop_reason_;
}

/// The limit is kept here: on the node it could strike while the reply is on its way.
void remote_worker::set_limit(time_point deadline, std::optional<duration> timeout) {
  const scoped_lock lock{mutex_};
  deadline_ = deadline;
  timeout_ = timeout;
  if (!timeout && deadline == never) return;
  limit_began_ = clock::now();
  stalled_then_ = core_->stalls().total(limit_began_);
  arm_timer(limit_began_);
}

time_point remote_worker::timeout_expiry(time_point now) const {
  if (!timeout_) return never;
  return later(limit_began_ + (core_->stalls().total(now) - stalled_then_), *timeout_);
}

/// A timer that is due sooner is left alone, and sets the next one when it fires.
void remote_worker::arm_timer(time_point now) {
  constexpr duration while_paused = std::chrono::milliseconds{10};
  auto due = timeout_expiry(now);
  if (core_->stalls().stalled()) due = std::max(due, now + while_paused);
  due = std::min(due, deadline_);
  if (due >= timer_due_ || stop_reason_ || has_ended_) return;
  timer_due_ = due;
  timer_ = core_->events().at(due, while_known(*this, [](auto& self) { self.check_time(); }));
}

void remote_worker::check_time() {
  scoped_lock lock{mutex_};
  const auto now = clock::now();
  timer_due_ = never;
  if (now < deadline_ && now < timeout_expiry(now)) return arm_timer(now);
  auto reason = now >= deadline_ ? deadline_passed() : timed_out(timeout_.value_or(duration{}));
  // Raised under the lock, so that a call that lifts its limit now sees the stop.
  is_stopped_ = true;
  lock.unlock();
  stop(std::move(reason), true);
}

void remote_worker::publish_ending(worker_ending ending) {
  scoped_lock lock{mutex_};
  ending_ = std::move(ending);
  has_ended_ = true;
  note_queueing(false);
  timer_.reset();
  gauges_changed_.notify_all();
  lock.unlock();
  wake();
}

void remote_worker::set_waker(waker wake) {
  auto replacement = wake ? std::make_shared<const waker>(std::move(wake)) : nullptr;
  const scoped_lock lock{mutex_};
  waker_.swap(replacement);
}

void remote_worker::wake() {
  is_woken_ = true;
  scoped_lock lock{mutex_};
  const auto owner = waker_;
  lock.unlock();
  (owner ? *owner : unpark_)();
}

void remote_worker::set_gauges(const worker_gauges& gauges) {
  const scoped_lock lock{mutex_};
  gauges_ = gauges;
}

worker_gauges remote_worker::gauges(bool fresh) {
  scoped_lock lock{mutex_};
  if (fresh && !has_ended_) {
    const auto before = gauge_readings_;
    lock.unlock();
    tell(lease_order::sample);
    lock.lock();
    lock.wait_until(gauges_changed_, later(clock::now(), time_to_confirm),
                    [&] { return gauge_readings_ > before || has_ended_; });
  }
  return gauges_;
}

void remote_worker::offer_slot(waker give_way) {
  scoped_lock lock{mutex_};
  const bool is_wanted = is_slot_wanted_;
  if (!is_wanted) give_way_ = give_way;
  lock.unlock();
  is_wanted ? give_way() : tell(lease_order::offer_slot);
}

bool remote_worker::reclaim_slot() {
  scoped_lock lock{mutex_};
  give_way_ = nullptr;
  if (is_slot_wanted_) return false;
  lock.unlock();
  tell(lease_order::reclaim_slot);
  return true;
}

}  // namespace bulkhead::internal

#include "actors/pool/remote_worker.hpp"

#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {
namespace {

/// Stands in for the actor that the worker has on its node, so that links and monitors work as for
/// any other. It keeps the stream open for as long as the worker lives.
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

}  // namespace

std::shared_ptr<node_stream> remote_worker::begin(const connection_plan& plan, slot held) {
  on_queueing_ = plan.on_queueing;
  const auto on_activity = [](remote_worker& self) {
    if (self.agent_->is_lost()) self.hear_ending({self.agent_->verdict()});
    self.wake();
  };
  const auto on_note = [](remote_worker& self, std::string_view body) {
    self.hear(parse_agent_note(body));
  };
  std::shared_ptr stream =
      agent_->begin(for_lease, largest_message_for(plan.spec->options(), core_->limits()),
                    {while_alive(*this, on_activity), while_alive(*this, on_note)});
  if (!stream) return nullptr;
  stream_ = stream;
  const auto self = std::static_pointer_cast<remote_worker>(shared_from_this());
  id = core_->workers().add({plan.spec->parent, plan.spec, self});
  actor = core_->actors().spawn<worker_proxy>(self, stream, std::move(held), plan.owner);
  actor_of<worker_proxy>{actor}.tell(&worker_proxy::on_launch);
  actor_awaits_end_ = true;
  on_activity(*this);  // In case the node was lost just now.
  return stream;
}

void remote_worker::hear(agent_note note) {
  if (auto* last = std::get_if<ending_note>(&note)) {
    hear_ending(std::move(*last));
  } else if (const auto* reading = std::get_if<worker_gauges>(&note)) {
    set_gauges(*reading);
    for (const auto& wake_sampler : samplers_.exchange({})) wake_sampler();
  } else if (const auto* news = std::get_if<slot_news>(&note)) {
    if (const auto give_way = hear_of_slot(*news)) give_way();
  } else {
    throw protocol_error{"a note is out of place"};
  }
}

void remote_worker::hear_ending(ending_note last) {
  if (!actor_awaits_end_.exchange(false)) return;
  last.cost.node = agent_->name;
  actor_of<worker_proxy>{actor}.tell(&worker_proxy::on_end,
                                     worker_ending{std::move(last.verdict), last.cost});
}

waker remote_worker::hear_of_slot(slot_news news) {
  const scoped_lock lock{mutex_};
  if (news != slot_news::wanted) {
    const bool is_queued = news == slot_news::awaited && ending() == nullptr;
    if (std::exchange(is_queued_, is_queued) != is_queued) on_queueing_(is_queued);
    return nullptr;
  }
  // Without an offer this has crossed with `reclaim_slot`, and the agent will look elsewhere.
  if (give_way_) is_slot_wanted_ = true;
  return std::exchange(give_way_, nullptr);
}

void remote_worker::tell(host_note note) const {
  if (const auto stream = stream_.lock()) stream->note(encode_note(std::move(note)));
}

void remote_worker::send_stop(const failure& first_reason, bool gently) {
  expect_end_within(time_to_confirm, while_alive(*this, [](remote_worker& self) {
                      self.is_overdue_ = true;
                      self.wake();
                    }));
  tell(stop_note{first_reason, gently ? core_->stop_signal.load() : SIGKILL});
}

void remote_worker::publish_ending(worker_ending ending) {
  core_->workers().remove(id);
  record_ending(std::move(ending));
  hear_of_slot(slot_news::granted);  // It no longer waits in its node's queue.
  for (const auto& wake_sampler : samplers_.exchange({})) wake_sampler();
  wake();
}

void remote_worker::set_gauges(const worker_gauges& gauges) {
  const scoped_lock lock{mutex_};
  gauges_ = gauges;
}

std::uint64_t remote_worker::backpressure_waits() {
  const scoped_lock lock{mutex_};
  return gauges_.backpressure_waits;
}

std::optional<std::size_t> remote_worker::resident_bytes(bool may_wait) {
  if (may_wait && ending() == nullptr) {
    const parking caller;
    samplers_.with([&](auto& all) { all.push_back(caller.as_waker()); });
    tell(lease_order::sample);
    if (ending() == nullptr) caller.park(later(clock::now(), time_to_confirm));
  }
  const scoped_lock lock{mutex_};
  return ending() == nullptr ? gauges_.resident_bytes : std::nullopt;
}

void remote_worker::offer_slot(waker give_way) {
  {
    const scoped_lock lock{mutex_};
    if (!is_slot_wanted_) give_way_ = std::exchange(give_way, nullptr);
  }
  give_way ? give_way() : tell(lease_order::offer_slot);
}

void remote_worker::keep_slot() {
  {
    const scoped_lock lock{mutex_};
    give_way_ = nullptr;
    is_slot_wanted_ = false;
  }
  tell(lease_order::reclaim_slot);
}

bool remote_worker::reclaim_slot() {
  {
    const scoped_lock lock{mutex_};
    give_way_ = nullptr;
    if (is_slot_wanted_) return false;
  }
  tell(lease_order::reclaim_slot);
  return true;
}

}  // namespace bulkhead::internal

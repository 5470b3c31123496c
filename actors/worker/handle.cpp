#include "actors/worker/handle.hpp"

#include "actors/worker/worker_actor.hpp"
#include "libcore/process/memory.hpp"

namespace bulkhead::internal {

worker_handle::worker_handle(std::shared_ptr<runtime_core> core,
                             std::shared_ptr<const worker_spec> spec,
                             std::shared_ptr<worker_channel> channel_of_worker)
    : worker_control{core->events(), core->stalls(), channel_of_worker->shared().header().turns},
      core_{std::move(core)},
      spec_{std::move(spec)},
      channel_{std::move(channel_of_worker)} {}

void worker_handle::send_stop(const failure& /*first_reason*/, bool gently) {
  const int signal = gently ? core_->stop_signal.load() : SIGKILL;
  const auto spawner = [this] {
    const scoped_lock lock{mutex_};
    return spawner_.lock();
  }();
  if (spawner) return spawner->stop(id, signal);
  actor_of<worker_actor>{actor}.tell(&worker_actor::on_stop, signal);
}

void worker_handle::send_retire(duration grace) {
  shared().header().closing = 1;
  channel_->interrupt_worker();
  expect_end_within(grace, while_alive(*this, [](worker_handle& self) {
                      self.stop(cancelled("it did not shut down in time when asked"), false);
                    }));
}

void worker_handle::set_spawner(std::weak_ptr<spawner_client> spawner) {
  const scoped_lock lock{mutex_};
  spawner_ = std::move(spawner);
}

void worker_handle::abandon() {
  shared().header().abandoned = 1;
  shared().header().worker_writing.interrupt();
  channel_->interrupt_worker();
}

void worker_handle::set_busy_with(bool idle_watch::* reason, bool busy) {
  if (!is_sampled_ && spec_->opened.single) return;
  {
    const scoped_lock lock{mutex_};
    idleness_.*reason = busy;
    idleness_.was_busy = true;
    if (!is_sampled_ || idleness_.next_check) return;
  }
  check_idleness();
}

void worker_handle::check_idleness() {
  const scoped_lock lock{mutex_};
  constexpr duration period = std::chrono::milliseconds{100};
  auto& [has_request, has_messages, was_busy, next_check] = idleness_;
  const bool is_busy = has_request || has_messages;
  const bool is_idle = !std::exchange(was_busy, is_busy) && !is_busy;
  const bool was_idle = next_check == nullptr;
  // Sent under the lock, so that "idle" and "busy" cannot overtake each other.
  if (const auto spawner = spawner_.lock(); spawner && is_idle != was_idle)
    spawner->set_idle(id, is_idle);
  next_check = core_->events().at(is_idle || ending() != nullptr ? never : clock::now() + period,
                                  while_alive(*this, &worker_handle::check_idleness));
}

std::optional<std::size_t> worker_handle::resident_bytes(bool /*may_wait*/) {
  if (pid_ == 0) return std::nullopt;
  const auto taken = sample_tree(tree_of(pid_), sampled_up_to);
  // Checked afterwards: the number of an ended worker may belong to another process.
  if (!taken || ending() != nullptr) return std::nullopt;
  return taken->own - std::min(taken->own, inherited_bytes_.load());
}

void worker_handle::join_router(unique_fd socket) {
  auto terms = terms_of_membership();
  {
    const scoped_lock lock{membership_mutex_};
    if (!std::exchange(may_join_, false)) return;
    membership_ = core_->router()->admit(std::move(socket), std::move(terms));
    if (!membership_) return;
    has_children_ = membership_->has_children;
    is_member_ = true;
    channel_->set_doorbell(membership_->ring);
  }
  channel_->ring_doorbell();  // The worker may have asked for that already.
}

bool worker_handle::has_children() const { return is_member_ && has_children_(); }

member_terms worker_handle::terms_of_membership() {
  const auto& options = spec_->options();
  member_terms terms{spec_->opened.target.name,   options.trace,
                     spec_->opened.actor,         options.memory,
                     options.confine.has_value(), id};
  for (auto nested = spec_; nested && !nested->opened.actor && nested->parent != 0;) {
    const auto parent = core_->workers().find(terms.awaited_by.emplace_back(nested->parent));
    nested = parent ? parent->spec : nullptr;
  }
  terms.is_thread = spec_->in_process();
  terms.stop = while_alive(*this, [](worker_handle& self, const failure& why) {
    // A gentle stop gets a backtrace of a method that is stuck.
    self.stop(why, why.kind == failure_kind::timeout);
  });
  terms.retire = while_alive(*this, &worker_handle::retire);
  terms.set_active = while_alive(*this, [](worker_handle& self, bool is_active) {
    self.set_busy_with(&idle_watch::has_messages, is_active);
  });
  terms.spawn = [weak = std::weak_ptr{core_}, parent = id](const auto& origin, auto& request) {
    if (const auto core = weak.lock()) core->spawn_child(core, parent, origin, request);
  };
  terms.on_children_gone = as_waker();
  return terms;
}

void worker_handle::publish_start(const started_notice& started) {
  mechanism_ = started.mechanism;
  inherited_bytes_ = started.inherited_bytes;
  pid_ = started.pid;
  is_sampled_ = started.sampled;
  if (started.sampled) check_idleness();
  wake();
}

void worker_handle::publish_ending(worker_ending ending) {
  std::optional<membership> left;
  {
    const scoped_lock lock{membership_mutex_};
    may_join_ = false;
    left.swap(membership_);
  }
  if (has_children()) {
    // They end with it. Whoever hears of this end, and starts a successor, waits for their slots.
    for (const auto& orphan : core_->workers().descendants_of(id)) {
      const auto held = orphan.slot.lock();
      if (held && orphan.spec->opened.actor) core_->slots().note_leaving(held);
    }
  }
  if (left) core_->router()->on_worker_end(left->number, ending.verdict);
  core_->workers().remove(id);
  record_ending(std::move(ending));
  // An actor learns of the end from its monitor.
  wake_without_waker();
  const scoped_lock lock{mutex_};
  idleness_.next_check = nullptr;
}

}  // namespace bulkhead::internal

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
  shared().header().worker_reading.interrupt();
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
  shared().header().worker_reading.interrupt();
}

void worker_handle::set_busy(bool busy) {
  if (!is_sampled_ && spec_->opened.single) return;
  {
    const scoped_lock lock{mutex_};
    idleness_.is_busy = busy;
    idleness_.was_busy = true;
    if (!is_sampled_ || idleness_.next_check) return;
  }
  check_idleness();
}

void worker_handle::check_idleness() {
  const scoped_lock lock{mutex_};
  constexpr duration period = std::chrono::milliseconds{100};
  auto& [is_busy, was_busy, next_check] = idleness_;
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

void worker_handle::publish_start(const started_notice& started) {
  mechanism_ = started.mechanism;
  inherited_bytes_ = started.inherited_bytes;
  pid_ = started.pid;
  is_sampled_ = started.sampled;
  if (started.sampled) check_idleness();
  wake();
}

void worker_handle::publish_ending(worker_ending ending) {
  core_->workers().remove(id);
  record_ending(std::move(ending));
  // An actor learns of the end from its monitor.
  wake_without_waker();
  const scoped_lock lock{mutex_};
  idleness_.next_check = nullptr;
}

}  // namespace bulkhead::internal

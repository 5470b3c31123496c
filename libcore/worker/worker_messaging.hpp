#pragma once

#include <unistd.h>

#include <bulkhead/context.hpp>

#include "libcore/messaging/sender.hpp"
#include "libcore/wire/messages.hpp"
#include "libcore/worker/saved_state.hpp"
#include "libcore/worker/worker_end.hpp"

namespace bulkhead::internal {

/// A worker's way to actors. A worker that never uses one opens nothing. While this object lives,
/// `actor_ref`s send through it on the thread that made it, and on all threads of a worker process.
class worker_messaging final : public detail::actor_port, public endpoint_owner {
 public:
  /// `port` is the worker's own, which outlives each call.
  worker_messaging(worker_end& end, const opening& opened, detail::port& port, bool own_process);
  worker_messaging(const worker_messaging&) = delete;
  worker_messaging& operator=(const worker_messaging&) = delete;
  ~worker_messaging();

  void set_entry(const detail::entry& served) { entry_ = &served; }
  /// Null unless it has been opened.
  std::shared_ptr<endpoint> opened_endpoint() const { return endpoint_.copy(); }
  /// Null unless the worker is an actor. It is set before the constructor runs.
  const std::shared_ptr<saved_state>& state() const { return state_; }
  bool is_quitting() const { return is_quitting_; }
  /// A task has returned, and its worker goes on. Ends the task's calls, timers and children.
  void end_task();

  std::uint32_t runtime_tag() const override { return opened_.runtime; }
  result<std::shared_ptr<endpoint>> open_endpoint() override;
  void note_dependant() override { has_dependants_ = true; }
  std::optional<failure> commit_state() override {
    return state_ ? state_->commit() : std::nullopt;
  }

  context& lasting_context() override { return context_; }
  result<actor_address> spawn(const detail::entry& behaviour, detail::item_source& argument,
                              const worker_options& options) override;
  actor_address address() const override {
    return opened_.actor ? opened_.actor->address : actor_address{};
  }
  std::type_index type() const override { return entry_->type; }
  result<void> quit() override;
  result<void> monitor(const actor_address& other, const detail::method_entry* on_down) override;
  result<void> link(const actor_address& other) override;
  result<actor_address> find(std::string_view name, std::type_index type) override;
  result<void> save(std::string packed) override;
  result<bool> restore(const std::string& type,
                       const std::function<void(detail::reader&)>& read) override;

 private:
  std::shared_ptr<endpoint> connect() const;
  std::optional<failure> check_is_actor(const std::string& action) const;
  std::optional<failure> check_may_use_state() const;

  worker_end& end_;
  const opening& opened_;
  const bool own_process_;
  const pid_t pid_ = ::getpid();
  /// Set before `is_open_`. Making one costs page faults, which most workers can be spared.
  std::optional<fork_detector> forks_;
  context context_;
  const detail::entry* entry_ = nullptr;
  guarded<std::shared_ptr<endpoint>> endpoint_;
  std::shared_ptr<saved_state> state_;
  std::atomic<bool> is_open_ = false;
  std::atomic<bool> has_dependants_ = false;
  std::atomic<bool> is_quitting_ = false;
};

}  // namespace bulkhead::internal

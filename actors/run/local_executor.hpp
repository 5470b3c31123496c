#pragma once

#include "actors/run/executor.hpp"
#include "actors/run/plan.hpp"
#include "actors/worker/session.hpp"
#include "libcore/jobserver/server.hpp"

namespace bulkhead::internal {

/// What a worker of a run holds from its start until its whole tree is gone.
struct worker_rights {
  slot held{};
  /// From the jobserver that the runtime has joined.
  job_token token{};
  /// Its share of the jobserver that the run offers.
  std::unique_ptr<jobserver::share> share{};
  /// Its run can wait for another slot, if other work needs this one.
  bool may_be_called_in = false;
};

/// One worker on this machine, and the items that it has been given.
class local_executor final : public executor {
 public:
  /// Throws if the worker cannot be prepared.
  local_executor(const std::shared_ptr<runtime_core>& core,
                 const std::shared_ptr<const worker_spec>& spec, streams plan, waker wake,
                 std::shared_ptr<worker_channel> spare);

  /// A fresh worker that has no item by now is preforked, and takes none until it is admitted.
  void launch(worker_rights rights, const any_actor& runner);
  bool is_preforked() const { return is_preforked_; }
  /// Lets a preforked worker take an item. False if it has had to give up its slot.
  bool admit();

  const any_actor& actor() const override { return handle().actor; }
  /// For a warm worker, about a millisecond's worth.
  std::size_t depth() const override { return depth_; }
  bool is_idle() const override { return items_.empty(); }
  bool has_idle_worker() const override { return items_.empty(); }
  bool has_room(std::size_t cap) const override;
  bool should_give_way() override;
  void assign(queued_item&& item) override;
  void retire() override;
  void stop(const failure& reason, bool gently) override;
  bool needs_pump() const override { return needs_pump_ || handle().is_woken(); }
  void pump(event_batch& heard, item_queue& queue, bool urgent) override;
  void hold_back() override;
  bool is_over() const override { return session_.is_over(); }

  /// Has it take no further item. For any thread.
  waker call_to_give_way() const;

  // Once it is over.
  /// Its worker never started, for want of what the run's others were using.
  bool was_crowded_out() const { return had_company && handle().ending()->short_of_resources; }
  /// It did its work in so little time that the start of a worker matters.
  bool was_quick() const;
  std::shared_ptr<worker_channel> recycle_channel() { return session_.recycle_channel(); }
  slot take_slot() { return std::move(rights_.held); }

  /// The run has had other executors beside this one.
  bool had_company = false;

 private:
  worker_handle& handle() const { return session_.control(); }
  bool is_fresh() const { return handle().spec().opened.single; }
  bool awaits_its_item() const { return is_fresh() && session_.calls().requested() == 0; }
  void settle_front(outcome<std::string>&& settlement, event_batch& heard);
  void on_end(end_event last, event_batch& heard, item_queue& queue);
  usage share_of(usage whole) const;
  void account_for(const usage& claimed);
  void update_limit();

  const run_options& options_;
  /// Declared before the session, which borrows the arguments.
  item_queue items_;
  worker_session session_;
  worker_rights rights_;
  const bool may_rerun_ = may_run_items_again(options_);
  /// Set, on any thread, when it is to give way.
  std::shared_ptr<std::atomic<bool>> is_wanted_ = std::make_shared<std::atomic<bool>>();
  reactor::timer idleness_;
  std::size_t bytes_ = 0;
  std::size_t depth_ = 1;
  duration typical_wall_{};
  /// By the items that the worker has answered.
  usage spent_{};
  time_point front_began_{};
  bool needs_pump_ = true;
  bool is_preforked_ = false;
};

}  // namespace bulkhead::internal

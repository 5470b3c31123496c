#include "actors/run/local_source.hpp"

namespace bulkhead::internal {
namespace {

/// One is being forked while the other waits.
constexpr std::size_t most_preforked = 2;

bool may_prefork(const runtime_core& core, const run_plan& plan) {
  const auto& spec = *plan.spec;
  // A confined worker would resolve its paths too early.
  if (!spec.opened.single || !spec.kind().gains_from_prefork || spec.options().confine)
    return false;
  // Items that wait on a node may go back to their host.
  if (plan.hands_back_after) return false;
  // A preforked worker must not hold what is scarce, or what others could not ask to have back.
  return !plan.is_nested && !core.shared().table && core.jobserver() == nullptr &&
         !core.options().memory_budget && !spec.options().memory_up_to;
}

}  // namespace

local_source::local_source(std::shared_ptr<runtime_core> core, const run_plan& plan,
                           any_actor runner, waker wake)
    : core_{std::move(core)},
      plan_{plan},
      runner_{std::move(runner)},
      wake_{std::move(wake)},
      width_{plan_.options().concurrency},
      slots_{*core_, plan} {
  if (plan_.spec->shared_jobs > 0) offered_.emplace(plan_.spec->shared_jobs, core_->jobserver());
}

std::unique_ptr<executor> local_source::open(item_queue& queue, std::size_t cap,
                                             event_batch& heard) {
  lacks_token_ = false;
  if (!has_room()) return prefork(queue.size(), cap);
  worker_rights rights{.held = slots_.take(cap, open_), .may_be_called_in = slots_.takes_turns()};
  if (!rights.held) {
    auto refusal = open_ == 0 && !has_rivals ? slots_.wait(cap, wake_) : std::nullopt;
    if (refusal && slots_.has_begun()) {
      fail_first(queue, std::move(*refusal), heard);
    } else if (refusal) {
      heard.permanent_failure = std::move(refusal);
    }
    return nullptr;
  }
  try {
    if (add_tokens(rights)) return start(queue, cap, rights);
    lacks_token_ = true;
  } catch (const std::exception& error) {
    if (is_shortage(error) && open_ > 0) {
      width_.note_shortage(open_);
    } else {
      fail_first(queue, {failure_kind::start_failed, explain(error)}, heard);
    }
  }
  if (rights.held) slots_.put_back(std::move(rights.held));
  return nullptr;
}

bool local_source::add_tokens(worker_rights& rights) {
  if (offered_) return (rights.share = offered_->try_take_share()) != nullptr;
  // The first nested worker runs on the token of its parent, which only waits for it.
  if (core_->jobserver() == nullptr || (plan_.has_parent && open_ == 0)) return true;
  return (rights.token = core_->jobserver()->try_take()) != nullptr;
}

void local_source::fail_first(item_queue& queue, failure why, event_batch& heard) const {
  const auto& item = queue.front();
  core_->reports().count(why.kind);
  heard.add(item.index, item.argument.bytes().size(),
            {std::move(why), {.attempts = item.attempts}});
  queue.pop_front();
}

const std::shared_ptr<const worker_spec>& local_source::spec_with(std::size_t cap) {
  if (cap == plan_.options().memory.value_or(0)) return plan_.spec;
  // Commands can each ask for a cap of their own.
  constexpr std::size_t most_kept = 64;
  if (grown_specs_.size() > most_kept) grown_specs_.clear();
  auto& grown = grown_specs_[cap];
  if (!grown) grown = with_cap(*plan_.spec, cap);
  return grown;
}

std::unique_ptr<executor> local_source::start(item_queue& queue, std::size_t cap,
                                              worker_rights& rights) {
  const auto plan = plan_.spec->kind().streams_for(queue.front().argument.bytes());
  auto made = prepare(cap, plan);
  ++open_;
  made->assign(std::move(queue.front()));
  made->launch(std::move(rights), runner_);
  queue.pop_front();
  return made;
}

std::unique_ptr<executor> local_source::prefork(std::size_t items_waiting, std::size_t cap) {
  if (!items_are_quick_ || has_rivals ||
      preforked_.size() >= std::min(most_preforked, items_waiting)) {
    return nullptr;
  }
  // Half of the slots stay free, so that nested work fits as it would have.
  const auto slots = core_->slots().count();
  if (slots.waiting > 0 || 2 * (slots.held + 1) > slots.capacity || are_descriptors_scarce()) {
    return nullptr;
  }
  auto held = slots_.take(cap, open_);
  if (!held) return nullptr;
  try {
    auto made = prepare(cap, streams::capture);
    made->launch({.held = std::move(held)}, runner_);
    preforked_.push_back(made.get());
    return made;
  } catch (const std::exception&) {
    // If the problem lasts, the item's ordinary start will report it.
    items_are_quick_ = false;
    return nullptr;
  }
}

std::unique_ptr<local_executor> local_source::prepare(std::size_t cap, streams plan) {
  auto made = std::make_unique<local_executor>(core_, spec_with(cap), plan, wake_,
                                               std::move(spare_channel_));
  if (alone_ != nullptr) alone_->had_company = true;
  made->had_company = open_ > 0;
  alone_ = made->had_company ? nullptr : made.get();
  return made;
}

void local_source::admit_preforked() {
  for (; !preforked_.empty() && width_.allows_more_than(open_); preforked_.pop_front()) {
    if (preforked_.front()->admit()) ++open_;
  }
}

void local_source::close(std::unique_ptr<executor> ended) {
  auto& local = static_cast<local_executor&>(*ended);
  if (local.is_preforked()) {
    std::erase(preforked_, &local);
  } else {
    --open_;
  }
  items_are_quick_ = may_prefork(*core_, plan_) && local.was_quick();
  alone_ = nullptr;
  if (local.was_crowded_out()) {
    width_.note_shortage(open_);
  } else {
    width_.note_end();
  }
  auto freed = local.take_slot();
  if (!spare_channel_) spare_channel_ = local.recycle_channel();
  ended.reset();
  admit_preforked();
  slots_.recycle(std::move(freed), open_);
}

void local_source::release_unused(bool has_more_to_do, bool has_items) {
  slots_.release_unused(has_more_to_do, has_items, open_);
  if (!has_more_to_do) spare_channel_.reset();
  attend_to_jobservers(has_more_to_do && has_items);
}

/// Nothing tells this process when a token comes free, so it polls.
void local_source::attend_to_jobservers(bool has_items) {
  constexpr duration interval = std::chrono::milliseconds{10};
  lacks_token_ = lacks_token_ && has_items;
  if (!lacks_token_ && (!offered_ || open_ == 0)) return token_timer_.reset();
  const auto now = clock::now();
  if (token_timer_ && now < next_look_) return;
  if (offered_) offered_->circulate();
  next_look_ = now + interval;
  token_timer_ = core_->events().at(next_look_, wake_);
}

bool local_source::has_room() {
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

}  // namespace bulkhead::internal

#include "actors/run/node_executor.hpp"

namespace bulkhead::internal {
namespace {

bool is_temporary_refusal(const failure& refusal) {
  return refusal.kind == failure_kind::parallel_capacity_exceeded ||
         refusal.kind == failure_kind::queue_timeout ||
         refusal.kind == failure_kind::memory_budget_exceeded;
}

}  // namespace

node_executor::node_executor(runtime_core& core, const run_plan& plan, waker wake)
    : core_{core}, plan_{plan}, wake_{std::move(wake)} {}

waker node_executor::waker_for(const node_link* agent) const {
  return [news = news_, wake = wake_, agent] {
    news->from.with([&](auto& from) {
      if (from.empty() || from.back() != agent) from.push_back(agent);
      news->is_any = true;
    });
    wake();
  };
}

void node_executor::update(std::span<const machine> usable) {
  for (auto at = shares_.begin(); at != shares_.end();) {
    auto& one = *at->second;
    if (one.run.agent().takes_work()) {
      ++at;
      continue;
    }
    recount(one);
    if (one.is_open) make_due(one);
    at = one.is_due ? std::next(at) : shares_.erase(at);
  }
  for (const auto& one : usable) {
    auto& known = shares_[one.agent.get()];
    if (known) continue;
    // NOLINTNEXTLINE(*-make-unique)
    known.reset(
        new share{{core_, plan_, one.agent, waker_for(one.agent.get())}, one.without_load()});
    recount(*known);
  }
}

std::optional<failure> node_executor::any_refusal() const {
  for (const auto& [agent, one] : shares_) {
    if (one->run.refusal() && one->run.agent().takes_work()) return one->run.refusal();
  }
  return std::nullopt;
}

std::vector<machine> node_executor::machines(bool counts_reserve) const {
  std::vector<machine> all;
  all.reserve(shares_.size() + 1);
  const auto add = [&](const share& one, bool has_room) {
    if (!one.run.agent().takes_work() || one.run.refusal()) return;
    auto& added = all.emplace_back(one.where);
    added.is_idle = one.held == 0;
    added.is_full = !has_room;
  };
  for (const auto* one : with_idle_worker_) add(*one, true);
  for (const auto* one : with_room_) add(*one, counts_reserve);
  for (const auto& [agent, one] : shares_) {
    if (one->list == nullptr) add(*one, false);
  }
  return all;
}

void node_executor::recount(share& one) {
  const auto& run = one.run;
  held_ += run.held() - std::exchange(one.held, run.held());
  width_ -= one.width;
  width_ += one.width = run.width();
  depth_ -= one.depth;
  depth_ += one.depth = run.depth();
  open_ -= one.is_open ? 1 : 0;
  one.is_open = run.is_open();
  open_ += one.is_open ? 1 : 0;

  auto* const list = one.held < one.width   ? &with_idle_worker_
                     : one.held < one.depth ? &with_room_
                                            : nullptr;
  if (list != nullptr && one.list != nullptr) {
    list->splice(list->end(), *one.list, one.place);
  } else if (list != nullptr) {
    one.place = list->insert(list->end(), &one);
  } else if (one.list != nullptr) {
    one.list->erase(one.place);
  }
  one.list = list;
}

void node_executor::make_due(share& one) {
  if (!std::exchange(one.is_due, true)) due_.push_back(&one);
}

void node_executor::assign(queued_item&& item) {
  auto& one = next_share_ != nullptr
                  ? *next_share_
                  : *(with_idle_worker_.empty() ? with_room_ : with_idle_worker_).front();
  one.run.assign(std::move(item));
  make_due(one);
  recount(one);
}

void node_executor::retire() {
  if (std::exchange(is_retired_, true)) return;
  for (auto& [agent, one] : shares_) {
    one->run.retire();
    if (one->is_open) make_due(*one);
  }
}

void node_executor::stop(const failure& reason, bool gently) {
  is_retired_ = true;
  for (auto& [agent, one] : shares_) one->run.stop(reason, gently);
}

void node_executor::pump(event_batch& heard, item_queue& queue, bool urgent) {
  const auto with_news = news_->from.with([&](auto& from) {
    news_->is_any = false;
    return std::exchange(from, {});
  });
  for (const auto* agent : with_news) {
    if (const auto found = shares_.find(agent); found != shares_.end()) make_due(*found->second);
  }
  for (auto* one : std::exchange(due_, {})) {
    one->is_due = false;
    if (one->run.pump(heard, queue, urgent)) make_due(*one);
    if (one->run.refusal()) note_refusal(*one);
    recount(*one);
  }
}

/// A node that had no room is asked again, for as long as others keep the run going.
void node_executor::note_refusal(share& one) {
  const auto& refusal = *one.run.refusal();
  const auto now = clock::now();
  if (refusal.kind == failure_kind::timeout) return;  // The deadline, which ends the run here too.
  if (!is_temporary_refusal(refusal))
    return core_.nodes().complain(one.run.agent().name, refusal.message);
  if (now >= one.may_ask_again_at) {
    one.may_ask_again_at = never;
    one.run.forget_refusal();
  } else if (one.may_ask_again_at == never) {
    one.may_ask_again_at = now + std::chrono::milliseconds{500};
    one.asking_again = core_.events().at(one.may_ask_again_at, waker_for(&one.run.agent()));
  }
}

}  // namespace bulkhead::internal

#include "actors/run/node_executor.hpp"

namespace bulkhead::internal {
namespace {

std::uint64_t number_of(const node_link& agent) { return reinterpret_cast<std::uintptr_t>(&agent); }

bool may_pass(const failure& refusal) {
  return refusal.kind == failure_kind::parallel_capacity_exceeded ||
         refusal.kind == failure_kind::queue_timeout ||
         refusal.kind == failure_kind::memory_budget_exceeded;
}

}  // namespace

node_executor::node_executor(runtime_core& core, const run_plan& plan, waker wake)
    : core_{core}, plan_{plan}, wake_{std::move(wake)} {}

waker node_executor::waker_for(std::uint64_t number) const {
  return [news = news_, wake = wake_, number] {
    scoped_lock lock{news->mutex};
    if (news->from.empty() || news->from.back() != number) news->from.push_back(number);
    news->is_any = true;
    lock.unlock();
    wake();
  };
}

void node_executor::update(const node_view& view) {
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
  for (const auto& agent : view.usable) {
    const auto number = number_of(*agent);
    auto& known = shares_[number];
    if (known) continue;
    known.reset(new share{{core_, plan_, agent, waker_for(number)}});  // NOLINT(*-make-unique)
    recount(*known);
  }
}

std::optional<failure> node_executor::any_refusal() const {
  for (const auto& [number, one] : shares_) {
    if (one->run.refusal() && one->run.agent().takes_work()) return one->run.refusal();
  }
  return std::nullopt;
}

std::vector<candidate> node_executor::candidates(bool counts_reserve) const {
  std::vector<candidate> all;
  const auto add = [&](const share& one, bool has_room) {
    const auto& agent = one.run.agent();
    if (!agent.takes_work() || one.run.refusal()) return;
    all.push_back({agent.name, one.run.largest_cap(), one.held == 0, has_room, number_of(agent)});
  };
  for (const auto* one : hungry_) add(*one, true);
  for (const auto* one : roomy_) add(*one, counts_reserve);
  for (const auto& [number, one] : shares_) {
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

  auto* const list = one.held < one.width ? &hungry_ : one.held < one.depth ? &roomy_ : nullptr;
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
  auto& one = next_share_ != nullptr ? *next_share_ : *(hungry_.empty() ? roomy_ : hungry_).front();
  one.run.assign(std::move(item));
  make_due(one);
  recount(one);
}

void node_executor::retire() {
  if (std::exchange(is_retired_, true)) return;
  for (auto& [number, one] : shares_) {
    one->run.retire();
    if (one->is_open) make_due(*one);
  }
}

void node_executor::stop(const failure& reason, bool gently) {
  is_retired_ = true;
  for (auto& [number, one] : shares_) one->run.stop(reason, gently);
}

void node_executor::pump(event_batch& heard, item_queue& queue, bool urgent) {
  scoped_lock lock{news_->mutex};
  const auto from = std::exchange(news_->from, {});
  news_->is_any = false;
  lock.unlock();
  for (const auto number : from) {
    if (const auto found = shares_.find(number); found != shares_.end()) make_due(*found->second);
  }
  for (auto* one : std::exchange(due_, {})) {
    one->is_due = false;
    if (one->run.pump(heard, queue, urgent)) make_due(*one);
    if (one->run.refusal()) note_refusal(*one, waker_for(number_of(one->run.agent())));
    recount(*one);
  }
}

/// A node that had no room is asked again, for as long as others keep the run going.
void node_executor::note_refusal(share& one, const waker& wake) {
  const auto& refusal = *one.run.refusal();
  const auto now = clock::now();
  if (refusal.kind == failure_kind::timeout) return;  // The deadline, which ends the run here too.
  if (!may_pass(refusal)) return core_.nodes().complain(one.run.agent().name, refusal.message);
  if (now >= one.may_ask_again_at) {
    one.may_ask_again_at = never;
    one.run.forget_refusal();
  } else if (one.may_ask_again_at == never) {
    one.may_ask_again_at = now + std::chrono::milliseconds{500};
    one.asking_again = core_.events().at(one.may_ask_again_at, wake);
  }
}

}  // namespace bulkhead::internal

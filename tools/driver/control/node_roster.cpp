#include "tools/driver/control/node_roster.hpp"

#include <cmath>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

void node_roster::follow(runtime_options& options) {
  for (const auto& one : options.nodes) {
    if (!one.launcher.empty()) others_[one.name].workers_per_cpu = one.workers_per_cpu;
  }
  includes_this_machine_ = options.nodes.empty() || options.nodes.size() > others_.size();
  unheard_of_ = others_.size();
  if (has_others()) options.on_node = [this](const node_snapshot& news) { hear(news); };
}

void node_roster::set_own_width(std::size_t jobs) {
  const std::scoped_lock lock{mutex_};
  own_width_ = includes_this_machine_ ? jobs : 0;
}

std::size_t node_roster::width() const {
  const std::scoped_lock lock{mutex_};
  return std::max<std::size_t>(own_width_ + others_width_, 1);
}

std::pair<std::size_t, std::size_t> node_roster::attendance() const {
  const std::scoped_lock lock{mutex_};
  return {present_, others_.size()};
}

std::vector<node_roster::capacity> node_roster::wait_for_answers(
    std::chrono::steady_clock::time_point deadline) {
  constexpr auto time_for_stragglers = std::chrono::seconds{2};
  std::unique_lock lock{mutex_};
  changed_.wait_until(lock, deadline,
                      [this] { return unheard_of_ == 0 || present_ > 0 || own_width_ > 0; });
  changed_.wait_until(lock, std::min(deadline, after(time_for_stragglers)),
                      [this] { return unheard_of_ == 0; });
  std::vector<capacity> all;
  if (own_width_ > 0) all.push_back({usable_memory(), own_width_});
  for (const auto& [name, one] : others_) {
    if (one.has.width > 0) all.push_back(one.has);
  }
  return all;
}

std::shared_ptr<void> node_roster::listen(listener to) {
  const std::scoped_lock lock{telling_};
  listener_ = std::move(to);
  return {this, [this](void* /*self*/) {
            const std::scoped_lock leaving{telling_};
            listener_ = nullptr;
          }};
}

void node_roster::hear(const node_snapshot& news) {
  const auto found = others_.find(news.name);
  const std::scoped_lock lock{telling_};
  std::string notice;
  if (found == others_.end()) {
    if (!news.problem.empty()) notice = "this machine takes no jobs: " + news.problem;
  } else if (!news.signalled) {
    notice = update(found->second, news);
  }
  if (quiet_) notice.clear();
  if (listener_) {
    listener_(news, notice);
  } else if (!notice.empty()) {
    complain(notice);
  }
  changed_.notify_all();
}

/// A node is dialled again and again, but each absence is told once.
std::string node_roster::update(member& one, const node_snapshot& news) {
  const std::scoped_lock lock{mutex_};
  const bool was_there = one.has.width > 0;
  const auto usual = std::ceil(static_cast<double>(news.cpus) * one.workers_per_cpu);
  const auto asked = jobs_ == 0U ? news.slots : jobs_.value_or(static_cast<std::size_t>(usual));
  others_width_ -= one.has.width;
  one.has = {news.memory, news.connected ? std::min(asked, news.slots) : 0};
  others_width_ += one.has.width;
  present_ = present_ - (was_there ? 1 : 0) + (news.connected ? 1 : 0);
  if (!std::exchange(one.has_answered_or_failed, true)) --unheard_of_;

  const auto subject = "node " + news.name;
  const bool was_absent = std::exchange(one.is_known_to_be_absent, !news.connected);
  if (!news.connected) {
    if (was_absent) return {};
    if (news.allocation_ended)
      return std::exchange(has_allocation_ended_, true) ? "" : news.problem;
    return subject + (was_there ? " is lost: " : " cannot be used: ") + news.problem;
  }
  if (!news.problem.empty()) return subject + " takes no jobs: " + news.problem;
  return was_absent ? subject + " is at work now" : std::string{};
}

}  // namespace bulkhead::tools

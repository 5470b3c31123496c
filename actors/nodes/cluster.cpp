// Which nodes there are, and what work is told about them.

#include "actors/nodes/cluster.hpp"

#include <set>

#include "actors/nodes/agent_contact.hpp"
#include "actors/nodes/policy.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {
namespace {

std::optional<failure> check_node(const node& one) {
  const auto refuse = [&](const std::string& why) {
    return invalid_request("the node '" + one.name + "' " + why);
  };
  if (one.name.empty()) return invalid_request("a node has no name; give each one of its own");
  if (one.launcher.empty() && one.name != local_node().name) {
    return refuse("has no launcher; give it one, or use local_node() for this machine");
  }
  if (one.memory_share && !(*one.memory_share > 0 && *one.memory_share <= 1)) {
    return refuse("has a memory_share that is not above 0 and at most 1");
  }
  if (one.slots == 0U) return refuse("has 0 slots, so nothing could run; use 1 or more");
  if (!(one.workers_per_cpu > 0 && one.workers_per_cpu <= 1e7)) {
    return refuse("has a workers_per_cpu that is not above 0 and at most 10,000,000");
  }
  std::size_t bytes = 0;
  for (const auto& [name, value] : one.environment) {
    bytes += name.size() + value.size();
    if (name.empty() || name.find('=') != std::string::npos) {
      return refuse("has a variable called '" + name + "'; a name is not empty and has no '='");
    }
  }
  if (bytes > largest_link_frame / 2)
    return refuse("has more than 512 KiB of variables; send a file");
  return std::nullopt;
}

}  // namespace

bool cluster::member::is_among(const std::vector<std::string>& on) const {
  return !has_left && (on.empty() || std::ranges::count(on, where.name) > 0);
}

cluster::cluster(const runtime_options& options, reactor& events, std::uint32_t runtime,
                 hooks given)
    : options_{options}, events_{events}, runtime_{runtime}, hooks_{std::move(given)} {}

cluster::~cluster() { close(); }

std::optional<failure> cluster::check_new(const std::vector<node>& added) const {
  if (is_closing_) return runtime_gone();
  if (options_.node_timeout < std::chrono::milliseconds{100}) {
    return invalid_request("node_timeout is below 100 ms, so every node would be lost; raise it");
  }
  std::set<std::string_view> names;
  for (const auto& one : members_) {
    if (!one.has_left) names.insert(one.where.name);
  }
  for (const auto& one : added) {
    if (auto mistake = check_node(one)) return mistake;
    if (names.insert(one.name).second) continue;
    return invalid_request("there are two nodes called '" + one.name + "'; name each only once");
  }
  return std::nullopt;
}

std::optional<failure> cluster::add(const std::vector<node>& added, bool keeps_local) {
  if (added.empty()) return std::nullopt;
  std::optional<failure> problem;
  publish([&]() REQUIRES(mutex_) {
    auto all = added;
    if (keeps_local && !has_nodes_ && !added.front().launcher.empty()) all.push_back(local_node());
    problem = check_new(all);
    if (!problem) problem = start_members(all);
    return nullptr;
  });
  return problem;
}

std::optional<failure> cluster::start_members(const std::vector<node>& added) {
  environment_ = current_environment();
  const signals_blocked not_for_these_threads;
  std::optional<failure> problem;
  for (const auto& where : added) {
    auto& one = members_.emplace_back(member{where, {where.name}});
    if (one.is_local()) {
      one.state = {where.name, usable_cpus(), usable_memory(), true};
      one.state.slots = options_.slots;
    }
    try {
      if (!one.is_local()) one.thread = std::thread{[this, &one] { keep_connected(one); }};
    } catch (const std::system_error& error) {
      members_.pop_back();
      problem = {failure_kind::start_failed, "cannot start a thread: " + explain(error)};
    }
  }
  has_nodes_ = true;
  forget_departed();
  return problem;
}

/// The latest names are kept, to tell work that asks for one that its node was drained.
void cluster::forget_departed() {
  constexpr std::size_t most_remembered = 64;
  std::set<std::string_view> later_names;
  std::size_t remembered = 0;
  for (auto one = members_.end(); one != members_.begin();) {
    --one;
    const bool has_departed = one->has_left && !one->thread.joinable();
    if (has_departed && (later_names.contains(one->where.name) || ++remembered > most_remembered)) {
      one = members_.erase(one);
    } else {
      later_names.insert(one->where.name);
    }
  }
}

std::optional<failure> cluster::drain(const std::string& name) {
  if (auto mistake = check_names({name})) return mistake;
  member* drained = nullptr;
  publish([&]() REQUIRES(mutex_) {
    const auto found =
        std::ranges::find_if(members_, [&](auto& one) { return one.is_among({name}); });
    if (found == members_.end()) return drained;
    found->state.draining = true;
    found->has_left = found->is_local();
    if (found->agent) {
      found->agent->is_draining = true;
      found->contact->seal();
    } else if (found->through != nullptr) {
      found->through->hang_up(true);
    }
    return drained = &*found;
  });
  if (drained != nullptr) return std::nullopt;
  return invalid_request("this machine is the runtime's only node; add another first");
}

void cluster::close() {
  std::vector<std::thread> threads;
  {
    scoped_lock lock{mutex_};
    is_closing_ = true;
    for (auto& one : members_) {
      if (one.agent) {
        one.agent->dismiss();
        one.contact->order(link_order::leave);
      }
      if (one.through != nullptr) one.through->hang_up(!one.agent);
    }
    changed_.notify_all();
    lock.wait_until(changed_, later(clock::now(), std::min(options_.node_timeout, time_to_confirm)),
                    [&]() REQUIRES(mutex_) {
                      return std::ranges::none_of(members_,
                                                  [](auto& one) { return one.agent != nullptr; });
                    });
    threads.push_back(std::move(last_to_leave_));
    for (auto& one : members_) {
      if (one.through != nullptr) one.through->hang_up(true);
      threads.push_back(std::move(one.thread));
    }
  }
  for (auto& thread : threads) {
    if (!thread.joinable()) continue;
    // A hook may have called `exit`.
    thread.get_id() == std::this_thread::get_id() ? thread.detach() : thread.join();
  }
}

void cluster::order(link_order what) {
  const scoped_lock lock{mutex_};
  if (what != link_order::cut_graces_short) {
    const bool pauses = what == link_order::pause;
    if (std::exchange(is_paused_, pauses) == pauses) return;
  }
  for (auto& one : members_) {
    if (one.agent) one.contact->order(what);
  }
}

std::shared_ptr<void> cluster::watch(waker wake) {
  const auto entry =
      watchers_->with([&](auto& all) { return all.insert(all.end(), std::move(wake)); });
  return {watchers_.get(), [list = watchers_, entry](void*) {
            std::list<waker> removed;  // Destroyed after the mutex is released.
            list->with([&](auto& all) { removed.splice(removed.end(), all, entry); });
          }};
}

void cluster::publish(const std::function<const member*()>& change, bool even_if_closing) {
  std::optional<node_snapshot> news;
  {
    const scoped_lock lock{mutex_};
    const auto* changed = change();
    if (changed != nullptr && (even_if_closing || !is_closing_)) news = changed->state;
    has_local_ = !has_nodes_ || std::ranges::any_of(members_, [](auto& one) {
      return one.is_local() && !one.has_left;
    });
    ++version_;
    changed_.notify_all();
  }
  if (news) hooks_.on_node(*news);  // First, so that it is known before a run fails because of it.
  for (const auto& wake : watchers_->copy()) wake();
}

std::optional<failure> cluster::check_names(const std::vector<std::string>& on) const {
  if (on.empty()) return std::nullopt;
  std::set<std::string> known;
  const scoped_lock lock{mutex_};
  for (const auto& one : members_) known.insert(one.where.name);
  if (known.empty()) known.insert(local_node().name);
  const auto stranger = std::ranges::find_if(on, [&](auto& name) { return !known.contains(name); });
  if (stranger == on.end()) return std::nullopt;
  return invalid_request("the runtime has no node called '" + *stranger +
                         "'; use a name that nodes() lists, such as '" + *known.begin() + "'");
}

node_view cluster::look(const std::vector<std::string>& on, time_point since) {
  constexpr duration stays_true = std::chrono::seconds{1};
  constexpr duration time_to_settle = std::chrono::seconds{2};
  if (!has_nodes_) return {.has_local = true};
  node_view view;
  std::vector<member*> absent;
  const scoped_lock lock{mutex_};
  for (auto& one : members_) {
    if (!one.is_among(on) || one.state.draining || is_closing_) continue;
    if (one.is_local()) {
      view.has_local = true;
    } else if (one.agent && one.agent->takes_work()) {
      view.usable.push_back(one.agent);
    } else if (one.failed_at < since - stays_true) {
      absent.push_back(&one);
      if (one.state.problem.empty()) {
        view.settles_at = std::min(first_connected_at_, since + stays_true) + time_to_settle;
      }
    }
  }
  view.is_pending = !absent.empty();
  if (view.is_pending && !view.has_local && view.usable.empty()) {
    for (auto* one : absent) one->is_wanted_now = true;
    changed_.notify_all();
  }
  return view;
}

failure cluster::why_none(const std::vector<std::string>& on) const {
  constexpr std::size_t most_told = 8;
  const scoped_lock lock{mutex_};
  if (is_closing_) return runtime_gone();
  failure none{.kind = failure_kind::start_failed, .detail = {{"nodes", nlohmann::json::object()}}};
  std::string reasons;
  std::size_t count = 0;
  for (const auto& one : members_) {
    if (!on.empty() && std::ranges::count(on, one.where.name) == 0) continue;
    if (one.state.losses > 0) none.kind = failure_kind::node_lost;
    const auto why = one.state.draining ? "it was drained" : one.state.problem;
    none.detail["nodes"][one.where.name] = why;
    if (++count <= most_told) reasons += (count > 1 ? "; " : "") + one.where.name + ": " + why;
  }
  if (count > most_told) reasons += "; and " + std::to_string(count - most_told) + " more";
  none.message = "no node can be used (" + reasons + ')';
  return none;
}

void cluster::complain(node_name which, const std::string& problem) {
  node_snapshot news;
  {
    const scoped_lock lock{mutex_};
    const auto found = std::ranges::find_if(members_, [&](auto& one) {
      return which.empty() ? one.is_local() && !one.has_left
                           : one.agent && one.agent->name == which;
    });
    if (found == members_.end() || std::exchange(found->state.problem, problem) == problem) return;
    news = found->state;
  }
  hooks_.on_node(news);
}

std::optional<std::size_t> cluster::declared_slots() const {
  const scoped_lock lock{mutex_};
  std::size_t slots = 0;
  for (const auto& one : members_) {
    if (one.has_left) continue;
    if (!one.is_local() && !one.where.slots) return std::nullopt;
    slots += one.is_local() ? options_.slots : *one.where.slots;
  }
  return slots;
}

std::vector<node_snapshot> cluster::snapshot() const {
  const scoped_lock lock{mutex_};
  std::vector<node_snapshot> all;
  for (const auto& one : members_) {
    if (!one.has_left) all.push_back(one.state);
  }
  return all;
}

void cluster::add_totals(runtime_snapshot& totals) const {
  if (!has_nodes_) return;
  const scoped_lock lock{mutex_};
  if (!has_local_) totals.slots = 0;
  totals.workers_started += workers_started_;
  for (const auto& one : members_) {
    if (!one.agent) continue;
    const auto counts = one.contact->tally();
    totals.slots += one.agent->facts.slots;
    totals.slots_held += counts.slots_held;
    totals.peak_slots_held += counts.peak_slots_held;
    totals.queue_depth += counts.queue_depth + one.agent->lease_slots->count().waiting;
    totals.memory_held += counts.memory_held;
    totals.peak_memory_held += counts.peak_memory_held;
    totals.workers_started += counts.workers_started;
  }
}

}  // namespace bulkhead::internal

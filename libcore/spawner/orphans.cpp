#include "libcore/spawner/orphans.hpp"

#include <sys/wait.h>

#include <algorithm>
#include <csignal>

namespace bulkhead::internal {
namespace {

/// Takes no child. Returns 0 if none has ended, and -1 if there is none.
pid_t ended_child() {
  siginfo_t exited{};
  return ::waitid(P_ALL, 0, &exited, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0 ? exited.si_pid
                                                                                : -1;
}

void adopt(std::list<job>& jobs, pid_t orphan) {
  const pid_t group = ::getpgid(orphan);
  for (auto& one : jobs) {
    if (one.recognizes(orphan, group)) return one.adopt(orphan, kinship::certain);
  }
  std::vector<std::pair<job*, kinship>> suspects;
  for (auto& one : jobs) {
    if (const auto how = one.may_have_left_one()) suspects.emplace_back(&one, *how);
  }
  const bool has_favourite = std::ranges::any_of(
      suspects, [](const auto& suspect) { return suspect.second == kinship::likely; });
  for (const auto& [one, how] : suspects) {
    one->adopt(orphan, suspects.size() == 1 ? kinship::certain
                       : has_favourite      ? how
                                            : kinship::likely);
  }
}

job* closest_kin(std::list<job>& jobs, pid_t orphan) {
  job* closest = nullptr;
  for (auto& one : jobs) {
    const auto found = one.orphans().find(orphan);
    if (found == one.orphans().end()) continue;
    if (closest == nullptr || found->second > closest->orphans().at(orphan)) closest = &one;
  }
  return closest;
}

}  // namespace

void reap_children(job_table& table) {
  auto& jobs = table.awake();
  for (pid_t child = ended_child(); child > 0; child = ended_child()) {
    if (job* rooted = table.with_root(child)) {
      rooted->reap_root();
      continue;
    }
    if (const auto tidy = std::ranges::find(jobs, child, &job::remover); tidy != jobs.end()) {
      ::waitpid(std::exchange(tidy->remover, 0), nullptr, 0);
      continue;
    }
    if (closest_kin(jobs, child) == nullptr) adopt(table.wake_all(), child);
    rusage account{};
    ::wait4(child, nullptr, __WALL, &account);
    if (job* owner = closest_kin(jobs, child)) owner->account_for(account);
    for (auto& one : jobs) one.forget(child);
  }
}

void adopt_orphans(job_table& table, const own_children& spawners) {
  auto& jobs = table.awake();
  if (std::ranges::none_of(jobs, &job::root_reaped)) return;
  std::vector<pid_t> known;
  for (const auto& one : jobs) {
    if (!one.root_reaped()) known.push_back(one.root());
    if (one.remover != 0) known.push_back(one.remover);
    for (const auto& [orphan, how] : one.orphans()) known.push_back(orphan);
  }
  if (!known.empty() || table.has_resting() || ended_child() >= 0) {
    std::ranges::sort(known);
    auto children = spawners.list();
    std::erase_if(children, [&](pid_t child) {
      return table.is_resting_root(child) || std::ranges::binary_search(known, child);
    });
    for (const pid_t child : children) adopt(table.wake_all(), child);
  }
  for (auto& one : jobs) one.note_adoptions_complete();
}

void kill_unwanted_orphans(job_table& table) {
  auto& jobs = table.awake();
  std::map<pid_t, pid_t> unwanted;
  for (const auto& one : jobs) {
    for (const auto& [orphan, how] : one.orphans()) {
      if (!one.lets_live(orphan))
        unwanted.emplace(orphan, how == kinship::certain ? one.group() : 0);
    }
  }
  std::erase_if(unwanted, [&](const auto& entry) {
    return std::ranges::any_of(jobs, [&](const job& one) { return one.lets_live(entry.first); });
  });
  // All are counted first, since one signal can end a whole group.
  for (const auto& [orphan, group] : unwanted) {
    for (auto& one : jobs) one.count_as_killed(orphan);
  }
  for (const auto& [orphan, group] : unwanted) {
    if (kill_child(orphan, group)) continue;
    // One that has become another user's cannot be killed, and must not be waited for.
    for (auto& one : jobs) one.forget(orphan);
  }
}

}  // namespace bulkhead::internal

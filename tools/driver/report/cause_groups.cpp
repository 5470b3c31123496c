#include "tools/driver/report/cause_groups.hpp"

#include <algorithm>

#include "tools/driver/report/cause.hpp"

namespace bulkhead::tools::reporting {
namespace {

constexpr std::size_t most_causes = 4096;
constexpr std::size_t most_examples = 3;

void count_in(cause_group& group, const job_record& job, std::uint64_t times) {
  group.count += times;
  group.words_vary |= job.message != group.first.message || job.complaint != group.first.complaint;
  if (group.inputs.size() < most_examples && std::ranges::count(group.inputs, job.input) == 0) {
    group.inputs.push_back(job.input);
  }
}

bool is_larger(const cause_group& one, const cause_group& other) {
  return std::pair{other.count, one.first.row} < std::pair{one.count, other.first.row};
}

}  // namespace

void cause_groups::add(const job_record& failed) {
  auto found = groups_.find(failed.cause);
  if (found == groups_.end()) {
    if (groups_.size() == most_causes) forget_the_rarest();
    found = groups_.emplace(failed.cause, cause_group{failed}).first;
  }
  count_in(found->second, failed, 1);
}

void cause_groups::forget_the_rarest() {
  std::vector<const cause_group*> ranked;
  for (const auto& entry : groups_) ranked.push_back(&entry.second);
  const auto middle = ranked.begin() + most_causes / 2;
  std::ranges::nth_element(ranked, middle,
                           [](auto one, auto other) { return is_larger(*one, *other); });
  for (auto rare = middle; rare != ranked.end(); ++rare) {
    groups_.erase(std::uint64_t{(*rare)->first.cause});
  }
  is_exact_ = false;
}

std::vector<cause_group> cause_groups::largest(std::size_t most) const {
  auto merged = groups_;
  for (const auto& [cause, group] : groups_) {
    if (merged.at(cause).inputs.size() > 1) continue;
    for (const auto reading : other_readings(group.first)) {
      const auto home = merged.find(reading);
      if (home == merged.end()) continue;
      count_in(home->second, group.first, merged.extract(cause).mapped().count);
      break;
    }
  }
  std::vector<cause_group> ranked;
  for (auto& entry : merged) ranked.push_back(std::move(entry.second));
  std::ranges::sort(ranked, is_larger);
  ranked.resize(std::min(most, ranked.size()));
  return ranked;
}

}  // namespace bulkhead::tools::reporting

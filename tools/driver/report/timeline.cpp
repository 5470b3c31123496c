#include "tools/driver/report/timeline.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace bulkhead::tools::reporting {
namespace {

constexpr std::size_t most_runs = 2000;
constexpr std::size_t most_slices = 320;
constexpr std::size_t most_lanes = 256;

/// Jobs start in the order of their indexes, and are recorded as they end. So when the nth to
/// start is the kth to end, at least n - k + 1 were running.
std::size_t least_concurrency(const std::vector<job_record>& jobs) {
  std::vector<std::size_t> by_start(jobs.size());
  std::iota(by_start.begin(), by_start.end(), 0);
  // A rerun keeps its index, but starts after all the others.
  std::ranges::stable_sort(by_start, {}, [&](std::size_t at) {
    return std::pair{jobs[at].replaces_failure, jobs[at].index};
  });
  std::size_t running = 1;
  for (std::size_t started = 0; started < by_start.size(); ++started) {
    running = std::max(running, started + 1 - std::min(started, by_start[started]));
  }
  return std::min(running, most_lanes);
}

}  // namespace

std::size_t shade_of(std::string_view status) {
  if (status == "ok") return 0;
  if (status == "memory_exceeded") return 2;
  if (status == "timeout" || status == "cpu_time_exceeded") return 3;
  return status == "cancelled" ? 4 : 1;
}

void timeline::add(run next) {
  first_start_ = size_ == 0 ? next.start : std::min(first_start_, next.start);
  last_end_ = std::max(last_end_, next.end());
  add_to_slices(next);
  if (++size_ <= most_runs) {
    runs_.push_back(std::move(next));
  } else {
    runs_.clear();
  }
}

void timeline::add_to_slices(const run& next) {
  const double end = next.end();
  while (end - next.start > slice_s_ * most_slices) widen_slices();
  const auto shade = shade_of(next.job.status);
  const auto last = std::llround(std::floor(end / slice_s_));
  for (auto at = std::llround(std::floor(next.start / slice_s_)); at <= last; ++at) {
    const double from = static_cast<double>(at) * slice_s_;
    slices_[at].busy_s[shade] += std::min(end, from + slice_s_) - std::max(next.start, from);
  }
  ++slices_[last].ended[shade];
  while (slices_.size() > most_slices) widen_slices();
}

void timeline::widen_slices() {
  slice_s_ *= 2;
  for (const auto& [at, narrow] : std::exchange(slices_, {})) {
    auto& wide = slices_[at >> 1];
    for (std::size_t shade = 0; shade < shade_classes.size(); ++shade) {
      wide.busy_s[shade] += narrow.busy_s[shade];
      wide.ended[shade] += narrow.ended[shade];
    }
  }
}

void timelines::add(const job_record& job) {
  if (job.ended_at) return recorded.add({*job.ended_at - job.wall_s.value_or(0), job});
  if (!free_at_.empty()) return lay_out(job);
  first_rows_.push_back(job);
  if (first_rows_.size() == most_runs) finish();
}

void timelines::finish() {
  if (first_rows_.empty()) return;
  free_at_.resize(least_concurrency(first_rows_));
  std::ranges::stable_sort(first_rows_, {}, [](const job_record& job) {
    return std::pair{job.replaces_failure, job.index};
  });
  for (const auto& job : std::exchange(first_rows_, {})) lay_out(job);
}

void timelines::lay_out(const job_record& job) {
  auto& lane = *std::ranges::min_element(free_at_);
  reconstructed.add({lane, job});
  lane += job.wall_s.value_or(0);
}

}  // namespace bulkhead::tools::reporting

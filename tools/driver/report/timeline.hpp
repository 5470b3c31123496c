#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "tools/driver/report/job_record.hpp"

namespace bulkhead::tools::reporting {

/// The page's classes for verdicts, and what its legend calls them.
inline constexpr std::array shade_classes{"ok", "error", "memory", "time", "cut"};
inline constexpr std::array shade_names{"ok", "failed", "out of memory", "out of time", "cut off"};
std::size_t shade_of(std::string_view status);

/// When jobs ran, in bounded memory: each of them while they are few, and then only how many.
class timeline {
 public:
  struct run {
    double start = 0;
    job_record job;

    double end() const { return start + job.wall_s.value_or(0); }
  };

  /// By shade.
  struct slice {
    std::array<double, shade_classes.size()> busy_s{};
    std::array<std::uint64_t, shade_classes.size()> ended{};
  };

  void add(run next);

  std::uint64_t size() const { return size_; }
  double first_start() const { return first_start_; }
  double last_end() const { return last_end_; }
  /// Empty once there are too many.
  const std::vector<run>& runs() const { return runs_; }
  /// Slice n begins at n × `slice_s`. Those in which nothing ran are absent.
  const std::map<std::int64_t, slice>& slices() const { return slices_; }
  double slice_s() const { return slice_s_; }

 private:
  void add_to_slices(const run& next);
  void widen_slices();

  std::uint64_t size_ = 0;
  double first_start_ = 0;
  double last_end_ = 0;
  std::vector<run> runs_;
  std::map<std::int64_t, slice> slices_;
  double slice_s_ = 1.0 / 1024;
};

/// A journal that was begun by 1.0 and resumed later has rows for both.
class timelines {
 public:
  void add(const job_record& job);
  void finish();

  timeline recorded;
  /// The rows without `ended_at`, each started as soon as a lane is free.
  timeline reconstructed;
  std::size_t lanes() const { return free_at_.size(); }

 private:
  void lay_out(const job_record& job);

  /// The first rows wait here until they have shown how many jobs ran at once.
  std::vector<job_record> first_rows_;
  std::vector<double> free_at_;
};

}  // namespace bulkhead::tools::reporting

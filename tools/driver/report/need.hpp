#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/driver/report/distribution.hpp"
#include "tools/driver/report/job_record.hpp"

namespace bulkhead::tools::reporting {

/// Time, CPU time or memory: all that differs between them.
struct resource {
  const char* title;
  const char* ranking_title;
  const char* option;
  const char* limit_name;
  std::optional<double> job_figures::* figure;
  std::vector<double> (*bin_edges)();
  /// The limit that stopped the job, if it was the one on this resource.
  std::optional<double> job_figures::* limit_reached;
  /// The factor by which a limit exceeds what was seen, since no two runs are alike.
  double room;
  double (*rounded_up)(double);
  std::string (*for_people)(double);
  std::string (*for_option)(double);
};

extern const resource wall_time;
extern const resource cpu_time;
extern const resource peak_memory;

/// Whether it was ended before it could show what it needs.
bool was_stopped(const job_record& job);

/// How much of one resource the jobs used, and what is known of how much they need.
struct need {
  explicit need(const resource& which) : of{which}, used{which.bin_edges()} {}

  void add(const job_record& job);

  /// Covers every attempt of every job that ran to its end.
  std::optional<double> fitting_limit() const;
  bool fits_all() const { return finished > 0 && at_limit == 0 && stopped_otherwise == 0; }
  /// A guess, for the jobs that reached their limit.
  std::optional<double> next_limit() const;

  const resource& of;
  distribution used;
  /// The jobs that used most, in that order.
  std::vector<job_record> top;
  std::uint64_t finished = 0;
  std::uint64_t at_limit = 0;
  std::uint64_t stopped_otherwise = 0;
  double highest_limit = 0;
  /// The most that an attempt used, of the jobs that finished and of those stopped otherwise.
  double most_finished = 0;
  double most_when_stopped = 0;

 private:
  void weigh_attempts(const job_record& job);
};

}  // namespace bulkhead::tools::reporting

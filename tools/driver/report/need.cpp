#include "tools/driver/report/need.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/format.h>

#include <bulkhead/units.hpp>

namespace bulkhead::tools::reporting {
namespace {

constexpr std::size_t jobs_ranked = 5;
constexpr double mebibyte = 1 << 20;

std::vector<double> time_edges() {
  std::vector<double> edges{0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2,  0.5, 1,
                            2, 5,     10,    20,    60,   120,  300,  600, 1200, 3600};
  for (double hours = 1; edges.back() <= 1e9; hours *= 10) {
    for (const int step : {2, 5, 10}) edges.push_back(3600 * hours * step);
  }
  return edges;
}

std::vector<double> memory_edges() {
  std::vector<double> edges{0, mebibyte / 4};
  while (edges.back() <= 1e18) edges.push_back(2 * edges.back());
  return edges;
}

double round_time_up(double seconds) {
  for (const double unit : {1.0, 60.0}) {
    for (const int step : {1, 2, 3, 5, 10, 15, 20, 30, 45}) {
      if (unit * step >= seconds) return unit * step;
    }
  }
  return 3600 * std::ceil(seconds / 3600);
}

/// Peaks are exact only to some hundred KiB, so a smaller cap would be a gamble.
double round_memory_up(double bytes) {
  const double least = std::max(bytes, 4 * mebibyte);
  const double step = std::exp2(std::floor(std::log2(least))) / 4;
  return step * std::ceil(least / step);
}

std::string time_for_people(double seconds) {
  return format_duration(std::chrono::nanoseconds{std::llround(seconds * 1e9)});
}

std::string memory_for_people(double bytes) { return format_size(static_cast<std::size_t>(bytes)); }

std::string time_for_option(double seconds) {
  if (seconds >= 3600) return fmt::format("{}h", seconds / 3600);
  return seconds >= 60 ? fmt::format("{}m", seconds / 60) : fmt::format("{}s", seconds);
}

std::string memory_for_option(double bytes) {
  const double size = bytes / mebibyte;
  return size >= 1024 ? fmt::format("{}G", size / 1024) : fmt::format("{}M", size);
}

}  // namespace

const resource wall_time{.title = "Time",
                         .ranking_title = "Slowest",
                         .option = "--timeout",
                         .limit_name = "timeout",
                         .figure = &job_figures::wall_s,
                         .bin_edges = time_edges,
                         .limit_reached = &job_figures::timeout_reached,
                         .room = 1.5,
                         .rounded_up = round_time_up,
                         .for_people = time_for_people,
                         .for_option = time_for_option};

const resource cpu_time{.title = "CPU time",
                        .ranking_title = "Busiest",
                        .option = "--cpu-time",
                        .limit_name = "CPU time limit",
                        .figure = &job_figures::cpu_s,
                        .bin_edges = time_edges,
                        .limit_reached = &job_figures::cpu_time_reached,
                        .room = 1.5,
                        .rounded_up = round_time_up,
                        .for_people = time_for_people,
                        .for_option = time_for_option};

const resource peak_memory{.title = "Peak memory",
                           .ranking_title = "Largest",
                           .option = "--memory",
                           .limit_name = "cap",
                           .figure = &job_figures::peak_bytes,
                           .bin_edges = memory_edges,
                           .limit_reached = &job_figures::cap_reached,
                           .room = 1.2,
                           .rounded_up = round_memory_up,
                           .for_people = memory_for_people,
                           .for_option = memory_for_option};

bool was_stopped(const job_record& job) {
  return job.cut_off || job.status == "timeout" || job.status == "cancelled" ||
         job.status == "node_lost" || job.status.ends_with("_exceeded");
}

void need::weigh_attempts(const job_record& job) {
  const auto amount = job.*of.figure;
  double most = amount.value_or(0);
  auto limit = job.*of.limit_reached;
  for (const auto& one : job.earlier) {
    most = std::max(most, (one.*of.figure).value_or(0));
    // A last attempt that used more got past that limit. One that used less has not shown what the
    // job needs: it may have failed early, or found half of its work done.
    if (one.*of.limit_reached >= amount) limit = std::max(limit, one.*of.limit_reached);
  }
  if (limit) {
    ++at_limit;
    highest_limit = std::max(highest_limit, *limit);
  } else if (was_stopped(job)) {
    ++stopped_otherwise;
    most_when_stopped = std::max(most_when_stopped, most);
  } else if (amount && job.status != "start_failed") {
    ++finished;
    most_finished = std::max(most_finished, most);
  }
}

void need::add(const job_record& job) {
  weigh_attempts(job);
  const auto amount = job.*of.figure;
  if (!amount) return;
  used.add(*amount, was_stopped(job));
  const auto place =
      std::ranges::find_if(top, [&](const job_record& other) { return other.*of.figure < amount; });
  if (place == top.end() && top.size() == jobs_ranked) return;
  top.insert(place, job);
  if (top.size() > jobs_ranked) top.pop_back();
}

std::optional<double> need::fitting_limit() const {
  if (finished == 0) return std::nullopt;
  return of.rounded_up(of.room * most_finished);
}

std::optional<double> need::next_limit() const {
  if (at_limit == 0) return std::nullopt;
  return of.rounded_up(std::max(2 * highest_limit, of.room * used.most()));
}

}  // namespace bulkhead::tools::reporting

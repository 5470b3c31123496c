#pragma once

#include <chrono>
#include <cstddef>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "tools/common/terminal.hpp"
#include "tools/driver/job/job.hpp"

namespace bulkhead::tools {

/// The counts of a batch, as a progress bar and as a summary. Thread-safe.
class scoreboard {
 public:
  void set_total(std::optional<std::size_t> jobs);
  /// Those that are there, and all.
  void set_nodes(std::pair<std::size_t, std::size_t> attendance);
  /// The journal has it already.
  void skip(bool had_failed);
  void record(const job& finished);

  /// In this run.
  std::size_t successes() const;
  std::size_t failures() const;
  std::size_t earlier_failures() const;
  /// With their nodes.
  std::size_t lost() const;

  /// As much as fits on one line of `screen`.
  std::string bar(const terminal& screen) const;
  std::string summary(const terminal& screen) const;

 private:
  using clock = std::chrono::steady_clock;
  struct record_holder {
    std::string input;
    usage cost;
  };

  std::string counts(const terminal& screen) const;

  mutable std::mutex mutex_;
  clock::time_point started_ = clock::now();
  std::optional<std::size_t> total_;
  std::pair<std::size_t, std::size_t> nodes_;
  std::size_t skipped_ = 0;
  std::size_t skipped_failures_ = 0;
  std::size_t finished_ = 0;
  std::size_t ok_ = 0;
  std::map<failure_kind, std::size_t> failed_;
  record_holder slowest_;
  record_holder largest_;
};

}  // namespace bulkhead::tools

#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include <bulkhead/runtime_options.hpp>

namespace bulkhead::tools {

/// Follows the nodes of a batch: which are there, how many jobs they can run, and what the user
/// should hear of them. It must outlive the runtime that it follows. Thread-safe.
class node_roster {
 public:
  /// The `notice` is a line for the user, or empty if only the figures have changed.
  using listener = std::function<void(const node_snapshot& news, const std::string& notice)>;

  /// `jobs` is -j as a number, with 0 for as many as there are slots.
  node_roster(std::optional<std::size_t> jobs, bool quiet) : jobs_{jobs}, quiet_{quiet} {}

  /// Has a runtime that is made with these options report here.
  void follow(runtime_options& options);
  /// How many jobs run at once on this machine, if it is among the nodes or there are none.
  void set_own_width(std::size_t jobs);

  bool has_others() const { return !others_.empty(); }
  bool includes_this_machine() const { return includes_this_machine_; }
  /// The most jobs that can run at once, on all the machines that are there; at least 1.
  std::size_t width() const;
  /// Other machines: those that are there, and all.
  std::pair<std::size_t, std::size_t> attendance() const;

  struct capacity {
    std::size_t memory = 0;
    std::size_t width = 0;
  };
  /// Waits until each has answered or failed, but not for long after the first has answered.
  /// Returns the machines that are there.
  std::vector<capacity> wait_for_answers(std::chrono::steady_clock::time_point deadline);

  /// Until the result is destroyed, notices go there instead of to stderr.
  std::shared_ptr<void> listen(listener to);

 private:
  struct member {
    double workers_per_cpu = 1;
    capacity has{};
    bool has_answered_or_failed = false;
    bool is_known_to_be_absent = false;
  };

  void hear(const node_snapshot& news);
  std::string update(member& one, const node_snapshot& news);

  const std::optional<std::size_t> jobs_;
  const bool quiet_;
  bool includes_this_machine_ = true;
  std::map<std::string, member> others_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t own_width_ = 0;
  std::size_t others_width_ = 0;
  std::size_t present_ = 0;
  std::size_t unheard_of_ = 0;
  /// That takes all the nodes at once, and is told once.
  bool has_allocation_ended_ = false;

  /// Held while the listener is called.
  std::mutex telling_;
  listener listener_;
};

}  // namespace bulkhead::tools

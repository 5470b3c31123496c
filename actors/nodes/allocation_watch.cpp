#include "actors/nodes/allocation_watch.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>

#include "actors/nodes/launcher.hpp"
#include "actors/nodes/slurm_details.hpp"

namespace bulkhead::internal {
namespace {

std::optional<std::string> ask_why_job_ended(const std::string& job) {
  // The verdicts of the node's jobs wait for this, and the controller may be out of reach too.
  const auto shown = output_of({"timeout", "5", "scontrol", "--oneliner", "show", "job", job}).text;
  // The number of an array's task can bring up the whole array.
  const auto start = ('\n' + shown).find("\nJobId=" + job + ' ');
  if (start == shown.npos) return std::nullopt;
  const auto record = shown.substr(start);
  const auto state = slurm_field(record, "JobState=");
  constexpr auto final_states =
      std::to_array<std::string_view>({"CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED",
                                       "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"});
  if (std::ranges::count(final_states, state) == 0) return std::nullopt;
  const auto subject = "the Slurm allocation " + job;
  if (state == "TIMEOUT" || slurm_field(record, "Reason=") == "TimeLimit") {
    return subject + " has reached its time limit; go on in a new one, or ask for a longer --time";
  }
  return subject + " has ended (" + state + "); go on in a new one";
}

}  // namespace

bool allocation_watch::covers(const node& where) {
  const auto is_srun = [](const std::string& word) {
    return word == "srun" || word.ends_with("/srun");
  };
  return std::getenv("SLURM_JOB_ID") != nullptr && std::ranges::any_of(where.launcher, is_srun);
}

std::optional<std::string> allocation_watch::why_ended() {
  const auto asked_at = clock::now();
  const scoped_lock lock{mutex_};
  // All the nodes go at once, and one answer serves those that have waited for it.
  const char* job = std::getenv("SLURM_JOB_ID");
  if (why_ended_ || answered_at_ >= asked_at || job == nullptr) return why_ended_;
  why_ended_ = ask_why_job_ended(job);
  answered_at_ = clock::now();
  return why_ended_;
}

}  // namespace bulkhead::internal

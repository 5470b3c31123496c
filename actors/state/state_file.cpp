#include "actors/state/state_file.hpp"

#include "actors/state/state_table.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {
namespace {

constexpr char failed_commit_field[] = "state_not_committed";

failure job_has_failed(const state_job& job, const std::string& path, const std::exception& error) {
  const auto what = "the state of " + job.owner.label() + " could not be ";
  if (!job.written) {
    return {failure_kind::runtime_error, what + "read from '" + path + "': " + error.what()};
  }
  return {.kind = failure_kind::runtime_error,
          .message = what + "written to '" + path + "': " + error.what() +
                     "; the earlier state is kept, so repeat the call once the file can be written",
          .detail = {{failed_commit_field, true}}};
}

}  // namespace

result<std::unique_ptr<state_file>> state_file::open(const std::string& path) {
  auto table = state_table::open(path);
  if (!table) return std::move(table.error());
  return std::unique_ptr<state_file>{new state_file{path, std::move(*table)}};
}

state_file::state_file(std::string path, std::unique_ptr<state_table> table)
    : path_{std::move(path)}, table_{std::move(table)} {
  const signals_blocked not_for_this_thread;
  thread_ = std::thread{[this] {
    for (auto jobs = next_jobs(); !jobs.empty(); jobs = next_jobs()) {
      carry_out(jobs);
      jobs.clear();
    }
    // Closing writes too, and past `ulimit -f` that raises a signal, which this thread blocks.
    table_.reset();
  }};
}

state_file::~state_file() {
  {
    const scoped_lock lock{mutex_};
    is_closing_ = true;
  }
  changed_.notify_one();
  thread_.join();
}

void state_file::submit(state_job job) {
  {
    const scoped_lock lock{mutex_};
    waiting_.push_back(std::move(job));
  }
  has_jobs_ = true;
  changed_.notify_one();
}

std::vector<state_job> state_file::next_jobs() {
  spins_.spin_until([this] { return has_jobs_.load(std::memory_order_relaxed); });
  scoped_lock lock{mutex_};
  lock.wait(changed_, [this]() REQUIRES(mutex_) { return is_closing_ || !waiting_.empty(); });
  has_jobs_ = false;
  return std::exchange(waiting_, {});
}

void state_file::carry_out(std::span<state_job> jobs) {
  std::vector<std::string> found;
  try {
    found = transact(jobs);
  } catch (const std::exception& error) {
    if (jobs.size() == 1) return jobs[0].done(job_has_failed(jobs[0], path_, error));
    // One state that does not fit must not fail the others.
    for (auto& one : jobs) carry_out({&one, 1});
    return;
  }
  for (std::size_t at = 0; at < jobs.size(); ++at) jobs[at].done(std::move(found[at]));
}

std::vector<std::string> state_file::transact(std::span<const state_job> jobs) {
  const auto& database = table_->database();
  if (database.is_in_transaction()) database.execute("ROLLBACK");
  const bool is_shared = std::ranges::count_if(jobs, [](auto& one) { return !!one.written; }) > 1;
  if (is_shared) database.execute("BEGIN IMMEDIATE");
  std::vector<std::string> found;
  for (const auto& job : jobs) {
    if (job.written) table_->write(job.owner, *job.written);
    found.push_back(job.written ? "" : table_->read(job.owner));
  }
  if (is_shared) database.execute("COMMIT");
  return found;
}

bool is_failed_commit(const failure& verdict) {
  return verdict.kind == failure_kind::runtime_error &&
         verdict.detail.contains(failed_commit_field);
}

}  // namespace bulkhead::internal

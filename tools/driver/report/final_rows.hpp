#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <string>

#include "tools/driver/job/spool.hpp"
#include "tools/driver/report/job_record.hpp"

namespace bulkhead::tools::reporting {

/// Passes on the rows that no later row replaces.
///
/// Any failure may yet be replaced, so failures wait in a spool until the end. Memory holds only
/// what replaces them, and the few rows that `--resume` would run again.
class final_rows {
 public:
  explicit final_rows(std::function<void(const job_record&)> take) : take_{std::move(take)} {}

  /// Both throw `user_error` if the spool fails.
  void add(job_record job);
  void finish();

  std::uint64_t replaced() const { return replaced_; }
  /// Rows that there was no room to match, so that their jobs may count twice.
  std::uint64_t unmatched() const { return unmatched_; }

 private:
  /// A command, and an index or a row.
  using mention = std::pair<std::uint64_t, std::uint64_t>;

  bool drop_earlier_run(const job_record& job);
  bool is_replaced(const job_record& failed);
  void settle(const job_record& job);
  void flush();

  std::function<void(const job_record&)> take_;
  std::multimap<mention, job_record> interrupted_;
  std::multimap<mention, job_record> awaiting_rerun_;
  std::deque<mention> replacements_;
  spool failures_;
  std::string unflushed_;
  std::uint64_t replaced_ = 0;
  std::uint64_t unmatched_ = 0;
};

}  // namespace bulkhead::tools::reporting

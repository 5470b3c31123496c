#pragma once

#include <deque>
#include <memory>

#include "tools/driver/batch/job_maker.hpp"
#include "tools/driver/output/journal.hpp"
#include "tools/driver/output/scoreboard.hpp"

namespace bulkhead::tools {

/// The jobs of a batch, without the work that a journal has and that has been printed.
class job_source {
 public:
  job_source(job_maker& maker, journal* results, bool retry_failed, scoreboard& score)
      : maker_{maker}, results_{results}, retry_failed_{retry_failed}, score_{score} {}

  /// Null at the end. May wait for input, and throws `user_error` on a bad one.
  std::unique_ptr<job> next();

  job_maker& maker() const { return maker_; }
  /// Those that were skipped included.
  std::size_t jobs_seen() const { return seen_; }

 private:
  void sift(std::unique_ptr<job> made);

  job_maker& maker_;
  journal* results_;
  bool retry_failed_;
  scoreboard& score_;
  std::deque<std::unique_ptr<job>> ready_;
  std::size_t seen_ = 0;
  std::size_t turns_ = 0;
};

}  // namespace bulkhead::tools

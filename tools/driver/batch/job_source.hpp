#pragma once

#include <memory>

#include "tools/common/text.hpp"
#include "tools/driver/input/inputs.hpp"
#include "tools/driver/input/job_template.hpp"
#include "tools/driver/output/journal.hpp"
#include "tools/driver/output/scoreboard.hpp"

namespace bulkhead::tools {

/// Makes jobs of inputs, and passes over those that a journal has and that have been printed.
class job_source {
 public:
  job_source(inputs& from, const job_template& each, journal* results, bool retry_failed,
             scoreboard& score)
      : inputs_{from}, each_{each}, results_{results}, retry_failed_{retry_failed}, score_{score} {}

  /// Null at the end. May wait for input, and throws `user_error` on a bad one.
  std::unique_ptr<job> next() {
    using record = recorded_jobs::record;
    while (const auto values = inputs_.next()) {
      const auto index = read_++;
      auto argv = each_.command.expand(*values, read_);
      const auto [earlier, unprinted, next_cap] =
          results_ != nullptr ? results_->recorded().claim(argv) : recorded_jobs::finding{};
      const bool runs = earlier == record::none || (earlier == record::failed && retry_failed_);
      if (!runs) score_.skip(earlier == record::failed);
      if (!runs && !unprinted) continue;
      auto made = std::make_unique<job>(
          job{index, turns_++, joined(*values), std::move(argv), earlier == record::failed});
      made->first_cap = next_cap;
      if (each_.allow_read) made->allow_read = each_.allow_read->expand(*values, read_);
      if (each_.allow_write) made->allow_write = each_.allow_write->expand(*values, read_);
      if (!runs) results_->restore(*unprinted, *made);
      return made;
    }
    return nullptr;
  }

  std::size_t inputs_read() const { return read_; }
  void interrupt() const { inputs_.interrupt(); }

 private:
  inputs& inputs_;
  const job_template& each_;
  journal* results_;
  bool retry_failed_;
  scoreboard& score_;
  std::size_t read_ = 0;
  std::size_t turns_ = 0;
};

}  // namespace bulkhead::tools

#pragma once

#include <array>
#include <map>

#include "tools/driver/output/printer.hpp"

namespace bulkhead::tools {

/// --line-buffer: passes on each line of the running jobs once it is whole. For one thread.
class live_lines {
 public:
  /// The jobs keep up to `kept` bytes of each stream too. Once `impatient` holds, output that the
  /// reader does not take is dropped.
  live_lines(printer& to, std::size_t kept, std::function<bool()> impatient)
      : printer_{to}, kept_{kept}, impatient_{std::move(impatient)} {}

  void take(job& writer, const output_chunk& chunk);
  /// Passes on the last lines, which have no end.
  void finish(const job& writer);
  bool has_dropped_output() const { return has_dropped_output_; }

 private:
  void pass_on(const job& writer, spool out, spool err);

  printer& printer_;
  std::size_t kept_;
  std::function<bool()> impatient_;
  bool has_dropped_output_ = false;
  /// By the job's turn: the unfinished line of its stdout and of its stderr.
  std::map<std::size_t, std::array<spool, 2>> open_;
};

}  // namespace bulkhead::tools

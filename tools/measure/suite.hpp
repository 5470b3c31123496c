#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/common/command_line.hpp"
#include "tools/common/io.hpp"
#include "tools/common/terminal.hpp"
#include "tools/measure/machines.hpp"
#include "tools/measure/results.hpp"

namespace bulkhead::tools {

/// Also for files that do not exist yet.
bool is_same_file(const std::string& one, const std::string& other);

/// The options that programs of benchmarks and `bulkhead measure` share.
struct suite_options {
  std::optional<std::size_t> min_param;
  std::optional<std::size_t> max_param;
  std::vector<std::size_t> params;
  bool json = false;
  std::string results;
  std::string baseline;
  double threshold = 0.1;
  std::string report;

  void add_to(command_line& line);
  /// Throws if `option` would write over the baseline or the results.
  void check_apart(const std::string& option, const std::string& path) const;
};

/// Where a suite's measurements go: the screen, the results file, the report and the comparison
/// with the baseline. The files are checked before anything is measured.
class suite {
 public:
  suite(const suite_options& options, const std::string& compiler);

  status_line& status() { return status_; }
  /// One machine for all these names: where the baseline has them, or else the next in turn.
  const machine& place(const std::vector<std::string>& names, const std::vector<machine>& offered,
                       runtime& rt);
  void add(const measurement& row, const nlohmann::ordered_json& more_fields = {});
  /// After its rows. `show_table` is for people; rows of JSON are always complete.
  void add(measurement_series series, bool show_table = true);
  /// Prints a row, or for people this text.
  void say(const nlohmann::ordered_json& row, std::string_view text);
  const std::vector<measurement_series>& all() const { return series_; }

  /// Writes the files. False, after saying why, if no row is usable, a node was lost or there is
  /// a regression.
  bool finish(std::optional<std::chrono::nanoseconds> time_limit);
  /// Writes the files of a suite that was interrupted, but for results that would replace others.
  void finish_interrupted();

 private:
  bool has_usable_rows() const;
  bool kept_its_nodes() const;
  void note_other_cpus() const;
  bool holds_up_to_baseline(double time_limit_ns);

  const suite_options& options_;
  /// This one, and then each node that is used.
  std::vector<nlohmann::ordered_json> machines_;
  std::size_t turn_ = 0;
  std::optional<baseline> baseline_;
  std::optional<replacement_file> results_;
  std::optional<replacement_file> report_;
  std::string lines_;
  std::vector<measurement_series> series_;
  status_line status_;
};

}  // namespace bulkhead::tools

#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include <bulkhead/measure.hpp>

// Measurements as rows of JSON, and stored rows as a baseline.
namespace bulkhead::tools {

bool has_parameter(const measurement_series& series);
bool lost_its_node(const measurement& row);
/// Whether the row says nothing about what was to be measured.
bool is_unmeasured(const measurement& row);
/// How many times as long `slower` takes, and the spread of that ratio if there is one.
std::pair<double, std::optional<double>> ratio_of(const measurement& slower,
                                                  const measurement& faster);
/// Nothing unless both have a hash.
std::optional<bool> results_agree(const measurement& a, const measurement& b);

nlohmann::ordered_json measurement_row(const measurement& row);
nlohmann::ordered_json fit_row(const measurement_series& series);
nlohmann::ordered_json comparison_row(const measurement& a, const measurement& b);

/// A row is compared only with one from the same node.
class baseline {
 public:
  /// Throws `user_error`, with the line, for a file that is damaged or from a newer release.
  explicit baseline(const std::string& path);

  bool is_empty() const { return times_.empty(); }
  bool has(const measurement& row) const { return times_.contains(key_of(row)); }
  bool has_series(const std::string& name, const std::string& node) const;
  std::set<std::string> nodes() const;
  /// Empty if the file does not say.
  std::string cpu_of(const std::string& node) const;

  /// The stored time, if `row` now fails, or is slower by more than both the noise and `threshold`,
  /// a fraction. `time_limit_ns` is all that a timeout proves.
  std::optional<double> regression_of(const measurement& row, double threshold,
                                      double time_limit_ns) const;

 private:
  struct key {
    std::string name;
    std::string node;
    std::optional<std::size_t> param;

    auto operator<=>(const key&) const = default;
  };
  struct stored_time {
    double per_call_ns;
    double spread_ns;
  };

  static key key_of(const measurement& row);

  std::map<key, stored_time> times_;
  std::map<std::string, std::string> cpus_;
};

}  // namespace bulkhead::tools

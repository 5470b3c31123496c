#pragma once

#include <string>
#include <vector>

#include <bulkhead/measure.hpp>

// Measurements for people.
namespace bulkhead::tools {

/// Unlike `format_duration`, it resolves fractions of a nanosecond.
std::string format_time(double nanoseconds);
/// The standard deviation as a share of the median, such as "±2.1%"; empty for one trial.
std::string format_spread(const measurement& row);
/// "sum at n = 8 on node1", or as much of that as applies.
std::string label_of(const measurement& row);
/// The same without a parameter.
std::string title_of(const measurement_series& series);

/// One sentence on the declared and the best model.
std::string verdict_of(const measurement_series& series);
std::string series_table(const measurement_series& series);

std::string format_ratio(const measurement& slower, const measurement& faster);

}  // namespace bulkhead::tools

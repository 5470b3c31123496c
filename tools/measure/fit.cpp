// docs/measurements.md describes this method; keep the two in step.

#include <array>

#include <bulkhead/complexity.hpp>

#include "tools/measure/statistics.hpp"

namespace bulkhead {
namespace {

using tools::mean_of;
using tools::median_of;
using timings = std::vector<timing>;

constexpr double tolerance = 0.25;
constexpr std::size_t fewest_rungs = 3;
/// A logarithm adds about 0.1 to the slope and caches add some too, so it has to earn its place.
constexpr double handicap_of_a_logarithm = 0.04;

struct trimmed {
  timings rungs;
  /// The fixed cost of a call, already taken off the rungs.
  double overhead = 0;
};

trimmed trim_warm_up(timings all) {
  std::erase_if(all, [](const timing& one) {
    return !std::isfinite(one.nanoseconds) || one.nanoseconds <= 0 || !(one.param >= 1);
  });
  std::ranges::sort(all, {}, &timing::param);
  const auto repeated = std::ranges::unique(all, {}, &timing::param);
  all.erase(repeated.begin(), repeated.end());
  if (all.size() <= fewest_rungs) return {all};

  const double floor = median_of({all[0].nanoseconds, all[1].nanoseconds, all[2].nanoseconds});
  const bool starts_flat = all[2].param >= 3 * all[0].param && all[2].nanoseconds < 1.3 * floor &&
                           floor < 1.3 * all[0].nanoseconds;
  const auto rising = std::find_if(all.rbegin(), all.rend(), [&](const timing& one) {
                        return one.nanoseconds < 2 * floor;
                      }).base();
  const auto last_third = all.begin() + static_cast<long>(std::min(all.size() / 3, all.size() - 4));
  if (!starts_flat || rising == all.end()) return {{last_third, all.end()}};
  trimmed kept{{std::max(rising, last_third), all.end()}, floor};
  for (auto& one : kept.rungs) one.nanoseconds -= floor;
  return kept;
}

struct slope_estimate {
  double value;
  /// Two standard errors.
  double margin;
};

/// The median over neighbouring rungs, which a step at the edge of a cache barely moves.
std::optional<slope_estimate> slope_against(const timings& rungs,
                                            const std::function<double(double)>& cost) {
  std::vector<double> slopes;
  for (std::size_t from = 0; from < rungs.size(); ++from) {
    for (std::size_t to = from + 1; to < std::min(from + 3, rungs.size()); ++to) {
      const auto& [n0, t0] = rungs[from];
      const auto& [n1, t1] = rungs[to];
      const double slope = std::log(t1 / t0 * cost(n0) / cost(n1)) / std::log(n1 / n0);
      if (std::isfinite(slope)) slopes.push_back(slope);
    }
  }
  if (slopes.size() < fewest_rungs) return std::nullopt;
  const double middle = median_of(slopes);
  for (auto& slope : slopes) slope = std::abs(slope - middle);
  constexpr double deviation_per_median_distance = 1.4826;
  return slope_estimate{middle, 2 * deviation_per_median_distance * median_of(slopes) /
                                    std::sqrt(static_cast<double>(slopes.size()))};
}

struct line_fit {
  double slope;
  double squared_error;
};

/// Least squares of log time on `axis(n)`.
line_fit straight_line(const timings& rungs, double (*axis)(double)) {
  std::vector<double> xs;
  std::vector<double> ys;
  for (const auto& one : rungs) {
    xs.push_back(axis(one.param));
    ys.push_back(std::log(one.nanoseconds));
  }
  const double mean_x = mean_of(xs);
  const double mean_y = mean_of(ys);
  double xx = 0;
  double xy = 0;
  double yy = 0;
  for (std::size_t at = 0; at < xs.size(); ++at) {
    xx += (xs[at] - mean_x) * (xs[at] - mean_x);
    xy += (xs[at] - mean_x) * (ys[at] - mean_y);
    yy += (ys[at] - mean_y) * (ys[at] - mean_y);
  }
  return {xy / xx, yy - xy * xy / xx};
}

/// The exponential with the data's own base, if the data bends like one and outgrows a cubic.
std::optional<complexity> exponential_of(const timings& rungs) {
  const auto semi_log = straight_line(rungs, [](double n) { return n; });
  const auto log_log = straight_line(rungs, [](double n) { return std::log(n); });
  const double top = rungs.back().param;
  if (semi_log.squared_error >= log_log.squared_error || semi_log.slope * top < 4) {
    return std::nullopt;
  }
  return complexity{complexity::exponential.name(),
                    [rate = semi_log.slope, top](double n) { return std::exp(rate * (n - top)); }};
}

std::optional<slope_estimate> slope_of(const timings& rungs, const complexity& model) {
  return slope_against(rungs, [&](double n) { return model.cost(n); });
}

std::optional<complexity> best_polynomial(const timings& rungs,
                                          const std::optional<complexity>& declared) {
  std::vector candidates{complexity::constant, complexity::log_n,     complexity::linear,
                         complexity::n_log_n,  complexity::quadratic, complexity::cubic};
  if (declared && declared->name() != complexity::exponential.name()) {
    candidates.push_back(*declared);
  }
  std::optional<complexity> best;
  double least = tolerance;
  for (const auto& model : candidates) {
    const auto slope = slope_of(rungs, model);
    if (!slope || slope->margin > tolerance) continue;
    const bool has_log = model.name() == "log_n" || model.name() == "n_log_n";
    const double misfit = std::abs(slope->value) + (has_log ? handicap_of_a_logarithm : 0);
    if (misfit < least) std::tie(best, least) = std::pair{model, misfit};
  }
  return best;
}

timings curve_of(const trimmed& data, const complexity& model) {
  std::vector<double> factors;
  for (const auto& one : data.rungs) {
    if (model.cost(one.param) > 0) factors.push_back(one.nanoseconds / model.cost(one.param));
  }
  const double factor = median_of(factors);
  timings curve;
  for (const auto& one : data.rungs) {
    const double value = factor * model.cost(one.param);
    if (value > 0) curve.push_back({one.param, data.overhead + value});
  }
  return curve;
}

}  // namespace

complexity_fit fit_complexity(std::vector<timing> timings,
                              const std::optional<complexity>& declared) {
  const auto data = trim_warm_up(std::move(timings));
  const auto& rungs = data.rungs;
  if (rungs.size() < fewest_rungs) return {};
  const auto exponential = rungs.size() > fewest_rungs ? exponential_of(rungs) : std::nullopt;
  if (!exponential && rungs.back().param < 4 * rungs.front().param) return {};

  complexity_fit fit;
  const auto best = exponential ? exponential : best_polynomial(rungs, declared);
  if (best) {
    fit.best = best->name();
    fit.curve = curve_of(data, *best);
  }
  if (!declared) return fit;

  const bool declared_exponential = declared->name() == complexity::exponential.name();
  const auto slope =
      slope_of(rungs, declared_exponential && exponential ? *exponential : *declared);
  if (slope) fit.slope = slope->value;
  if (declared_exponential) {
    if (best) fit.consistent = exponential.has_value();
  } else if (slope && std::abs(std::abs(slope->value) - tolerance) >= slope->margin) {
    fit.consistent = std::abs(slope->value) <= tolerance;
  } else if (slope && exponential && slope->value > 1) {
    fit.consistent = false;  // The slopes differ because they keep rising, not from noise.
  }
  return fit;
}

}  // namespace bulkhead

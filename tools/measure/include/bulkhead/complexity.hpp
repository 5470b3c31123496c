#pragma once

#include <cmath>
#include <concepts>
#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace bulkhead {

/// How time is expected to grow with the parameter, up to a constant factor.
class complexity {
 public:
  static const complexity constant;
  static const complexity log_n;
  static const complexity linear;
  static const complexity n_log_n;
  static const complexity quadratic;
  static const complexity cubic;
  /// With any base, which is taken from the data.
  static const complexity exponential;

  /// A model of your own. `cost(n)` must be positive; where it is not, that `n` is left out.
  complexity(std::string name, std::function<double(double)> cost)
      : name_{std::move(name)}, cost_{std::move(cost)} {}

  /// The same, named "custom".
  template <std::invocable<double> F>
  complexity(F cost) : complexity{"custom", std::move(cost)} {}

  const std::string& name() const noexcept { return name_; }
  double cost(double n) const { return cost_(n); }

 private:
  std::string name_;
  std::function<double(double)> cost_;
};

inline const complexity complexity::constant{"constant", [](double) { return 1.0; }};
inline const complexity complexity::log_n{"log_n", [](double n) { return std::log2(n); }};
inline const complexity complexity::linear{"linear", [](double n) { return n; }};
inline const complexity complexity::n_log_n{"n_log_n", [](double n) { return n * std::log2(n); }};
inline const complexity complexity::quadratic{"quadratic", [](double n) { return n * n; }};
inline const complexity complexity::cubic{"cubic", [](double n) { return n * n * n; }};
inline const complexity complexity::exponential{"exponential",
                                                [](double n) { return std::exp2(n); }};

/// The time of one call at one parameter.
struct timing {
  double param = 0;
  double nanoseconds = 0;
};

/// What a series of timings says about its growth. Empty fields mean that the data cannot decide.
struct complexity_fit {
  /// The name of the model that fits best.
  std::optional<std::string> best{};
  /// Whether the declared model fits.
  std::optional<bool> consistent{};
  /// The log-log slope of time divided by the declared model: 0 is a perfect fit, 1 a factor of n.
  std::optional<double> slope{};
  /// The best model's values at the parameters that were not trimmed as warm-up.
  std::vector<timing> curve{};
};

/// Fits timings, in any order, without reading a clock.
complexity_fit fit_complexity(std::vector<timing> timings,
                              const std::optional<complexity>& declared = {});

}  // namespace bulkhead

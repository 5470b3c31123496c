#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include <bulkhead/run_options.hpp>

namespace bulkhead::internal {

/// Which cap each item of a run gets.
class cap_growth {
 public:
  explicit cap_growth(const run_options& options)
      : least_{options.memory.value_or(0)},
        most_{options.memory_up_to.value_or(least_)},
        first_{least_} {}

  bool is_possible() const { return most_ > least_; }
  /// For an item that is known to need `at_least`, which may be 0. It is 0 for uncapped work.
  std::size_t cap_for(std::size_t at_least) const {
    return std::min(std::max(at_least, first_), most_);
  }
  /// Nothing if it cannot grow.
  std::optional<std::size_t> after(std::size_t cap) const;

  /// Learns from an item that has succeeded. `has_grown`: a smaller cap was tried.
  void note_success(const usage& cost, bool has_grown);

 private:
  std::size_t least_;
  std::size_t most_;
  std::size_t first_;
  /// The caps that the latest items needed.
  std::array<std::size_t, 15> needed_{};
  std::size_t seen_ = 0;
};

}  // namespace bulkhead::internal

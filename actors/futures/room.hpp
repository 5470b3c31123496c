#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>

#include "actors/futures/submission.hpp"

namespace bulkhead::internal {

/// Says which futures may be runs, and on which machine: as many as could have a worker there. A
/// run of one item stays where it has begun to wait, so one too many would leave another node idle.
/// For one thread. It never waits.
class future_room {
 public:
  struct seat {
    /// Empty if no machine could ever take it. Its run will find out why.
    std::string node;
    bool may_nest = false;
    std::size_t memory = 0;
  };

  explicit future_room(const runtime_core& core) : core_{core} {}

  /// None while its machines are full, or are still being dialled.
  std::optional<seat> take(const submission& wanting);
  void give_back(const seat& taken);

 private:
  struct machine;
  struct load {
    std::size_t runs = 0;
    /// Those among them that may ask for nested work.
    std::size_t nesting = 0;
    std::size_t memory = 0;
  };

  machine this_machine(const run_options& options) const;
  bool fits(const machine& where, const seat& wanted);
  std::pair<bool, double> crowding_of(const machine& where);

  const runtime_core& core_;
  std::map<std::string, load> loads_;
};

}  // namespace bulkhead::internal

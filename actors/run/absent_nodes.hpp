#pragma once

#include <map>

#include "actors/core/runtime_core.hpp"
#include "actors/run/node_choice.hpp"
#include "actors/run/plan.hpp"

namespace bulkhead::internal {

/// What a run knows of the nodes that it may use, for the times when they are not there.
class absent_nodes {
 public:
  absent_nodes(runtime_core& core, const run_plan& plan) : core_{core}, plan_{plan} {}

  /// Reads the list of nodes anew.
  void update();
  /// Remembers how large these are.
  void note_present(std::span<const candidate> present);

  bool knows_any() const { return !all_.empty(); }
  /// The nodes whose first dial is under way. They have no room yet, and may be of any size.
  const std::vector<candidate>& on_first_dial() const { return on_first_dial_; }
  /// The nodes on which a cap can grow beyond `cap`, or may for all that is known.
  std::vector<candidate> larger_than(std::size_t cap) const;
  /// Whether it has ever worked for the run, so that its size is known.
  bool was_present(node_name which) const { return largest_caps_.contains(which.str()); }

 private:
  std::size_t largest_possible_cap(const std::string& name) const;

  runtime_core& core_;
  const run_plan& plan_;
  std::vector<candidate> all_;
  std::vector<candidate> on_first_dial_;
  std::map<std::string, std::size_t> largest_caps_;
};

}  // namespace bulkhead::internal

#pragma once

#include <map>

#include "actors/placement/survey.hpp"

namespace bulkhead::internal {

/// What a run knows of the nodes that it may use, for the times when they are not connected. An
/// item whose cap has grown may have to wait for one of them.
class absent_nodes {
 public:
  /// No cap of the run grows beyond `cap_limit`.
  absent_nodes(const runtime_core& core, std::size_t cap_limit)
      : core_{core}, cap_limit_{cap_limit} {}

  /// Whether the runtime's nodes have changed since the last `update`.
  bool is_outdated() const { return core_.nodes().version() != version_; }
  void update(const std::vector<std::string>& on);
  /// Remembers how large the node is.
  void note_present(const machine& one) { largest_caps_[one.name.str()] = largest_cap_on(one); }

  bool knows_any() const { return !all_.empty(); }
  /// The nodes whose first dial is under way. They have no room yet, and may be of any size.
  const std::vector<machine>& on_first_dial() const { return on_first_dial_; }
  /// The most that a cap can grow to on that machine.
  std::size_t largest_cap_on(const machine& one) const {
    return std::min(cap_limit_, one.capacity.memory);
  }
  /// The largest cap on a node that was lost and may be about to come back, if that is above
  /// `at_hand`; otherwise `at_hand`.
  std::size_t largest_awaited(std::size_t at_hand, time_point since) const;
  /// If an absent node may allow more than `cap`, makes `error` say so. The item is not at fault,
  /// since it has yet to be tried there.
  void blame_if_larger(std::size_t cap, failure& error) const;

 private:
  const runtime_core& core_;
  const std::size_t cap_limit_;
  std::uint64_t version_ = 0;
  std::vector<machine> all_;
  std::vector<machine> on_first_dial_;
  /// By name, for the nodes that have worked for the run.
  std::map<std::string, std::size_t> largest_caps_;
};

}  // namespace bulkhead::internal

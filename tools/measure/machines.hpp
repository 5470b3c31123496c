#pragma once

#include <string>
#include <vector>

#include <bulkhead/runtime.hpp>

// Choosing and describing the machine that a series is measured on.
namespace bulkhead::tools {

struct machine {
  /// As rows give it: empty for this one.
  std::string name{};
  /// The `run_options::on` that keeps work there.
  std::vector<std::string> on{};
};

/// The first of the `allowed` nodes that answers, or of all if that is empty.
result<machine> first_machine(runtime& rt, const std::vector<std::string>& allowed);

/// All of those that answer, after a notice for each of the others. Throws `user_error` if none
/// does.
std::vector<machine> answering_machines(runtime& rt, const std::vector<std::string>& allowed = {});

/// The row for this machine.
nlohmann::ordered_json machine_row(const std::string& compiler);
/// A copy of that, with the facts of a node. What the node does not tell is null.
nlohmann::ordered_json node_row(nlohmann::ordered_json row, runtime& rt, const machine& where);
/// The `machine::name` in either.
std::string node_of(const nlohmann::ordered_json& row);

}  // namespace bulkhead::tools

#pragma once

#include <string>
#include <vector>

#include "actors/nodes/bundle.hpp"
#include "actors/nodes/remote_shell.hpp"

namespace bulkhead::internal {

/// A program that is ready to run on a node.
struct installation {
  /// The words that run it, for the node's shell.
  std::string command;
  /// The folders of the node's cache that it needs.
  std::vector<std::string> cached;
};

/// Gives a node what it lacks of `files`. Throws `node_error`.
installation install(remote_shell& shell, const bundle& files);

}  // namespace bulkhead::internal

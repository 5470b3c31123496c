#pragma once

#include <string>

#include "actors/nodes/bundle.hpp"
#include "actors/nodes/remote_shell.hpp"

// The copies of programs and libraries that a node keeps. Other hosts, and other nodes with the
// same home, may be using and filling the same cache. Everything here throws `node_error`.
namespace bulkhead::internal {

/// Whether the node's file at `path` has the contents of `wanted`.
bool has_copy_at(remote_shell& shell, const std::string& path, const bundled_file& wanted);

/// Puts `file` into a cache unless it is there, and returns the folder, which holds no other file.
std::string cache_on_node(remote_shell& shell, const bundled_file& file);

}  // namespace bulkhead::internal

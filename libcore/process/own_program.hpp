#pragma once

#include <optional>
#include <string>
#include <vector>

namespace bulkhead::internal {

/// How to start a program.
struct invocation {
  /// The program's file.
  std::string program;
  /// What to execute: that file, or the dynamic loader.
  std::string executable;
  /// The command line up to the program's own arguments.
  std::vector<std::string> words;
};

/// How to start this program again. The first call must come before it changes its directory.
const invocation& own_program();

/// The shared object that this copy of Bulkhead was linked into, if that is not its own library.
std::optional<std::string> enclosing_plugin();

}  // namespace bulkhead::internal

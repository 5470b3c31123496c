#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/runtime.hpp>

namespace bulkhead::tools {

/// Runs the shell commands around a timed one. What they leave in the background, such as the
/// server that is to be measured, lives until this object is destroyed.
class untimed_commands {
 public:
  /// Of the timed command's `limits`, only the deadline, the stop and the confinement apply.
  untimed_commands(runtime& rt, const run_options& limits);
  ~untimed_commands();

  /// Waits for the shell. A failure names the `option` that gave the line.
  std::optional<failure> run(const std::string& option, const std::string& line);

 private:
  class shell;

  runtime& rt_;
  run_options limits_;
  std::vector<std::unique_ptr<shell>> lingering_;
};

}  // namespace bulkhead::tools

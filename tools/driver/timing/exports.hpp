#pragma once

#include <list>
#include <string>
#include <vector>

#include "tools/driver/timing/timed_command.hpp"
#include "tools/measure/suite.hpp"

namespace bulkhead::tools {

struct export_options {
  std::string json;
  std::string csv;
  std::string markdown;

  void add_to(command_line& line);
};

/// The files in hyperfine's formats. They are checked before anything is measured.
class exports {
 public:
  exports(const export_options& paths, const suite_options& others);

  /// Without any command, earlier files stay as they are.
  void write(const std::vector<const timed_command*>& commands);

 private:
  using format = std::string (*)(const std::vector<const timed_command*>&);
  struct target {
    explicit target(format how) : render{how} {}

    format render;
    /// None for stdout.
    std::optional<replacement_file> file{};
  };

  std::list<target> targets_;
};

}  // namespace bulkhead::tools

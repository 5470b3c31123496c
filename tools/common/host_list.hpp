#pragma once

#include <string>
#include <vector>

#include "tools/common/line_reader.hpp"

// The lists of --ssh and --ssh-file. Mistakes throw a `user_error`.
namespace bulkhead::tools {

struct listed_host {
  /// As ssh takes it, or ":" for this machine.
  std::string name;
  /// The option or the line that named it.
  std::string origin;
};

/// What stands between the commas, without blanks around it.
std::vector<std::string> names_in(const std::string& list);
std::vector<listed_host> hosts_in(const std::string& list, const std::string& origin);
/// Such lists on lines, with comments after `#`. There is at least one host.
std::vector<listed_host> read_hosts(byte_source bytes, const std::string& name);

}  // namespace bulkhead::tools

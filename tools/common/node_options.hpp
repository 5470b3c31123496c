#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/runtime_options.hpp>

#include "tools/common/command_line.hpp"
#include "tools/common/host_list.hpp"

namespace bulkhead::tools {

/// The options that choose the machines to work on. Mistakes throw a `user_error`.
class node_options {
 public:
  void add_to(command_line& line);

  /// After parsing: sets `nodes` and `node_timeout`. Each list keeps its order.
  /// Without any of these options it changes nothing.
  void apply_to(runtime_options& options) const;

 private:
  enum class route : std::uint8_t { here, ssh, slurm, launcher };
  struct choice {
    route way;
    std::string name;
    /// The option or the line that named it.
    std::string origin;
  };

  void add_hosts(const std::vector<listed_host>& hosts);
  void add_host_file(const std::string& path);
  void add_variables(const std::string& text);
  void check_combination() const;
  std::vector<node> nodes_of(const choice& one) const;

  std::vector<choice> choices_;
  bool slurm_ = false;
  bool local_ = false;
  std::vector<std::string> launcher_;
  std::optional<std::chrono::nanoseconds> timeout_;
  std::string workdir_;
  std::map<std::string, std::string> environment_;
};

}  // namespace bulkhead::tools

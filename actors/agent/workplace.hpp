#pragma once

#include <array>

#include "actors/agent/agent_context.hpp"

namespace bulkhead::internal {

/// The process environment of one stream's workers: their directory, and pipes in place of the
/// stdout and stderr that they would share with the host.
class workplace {
 public:
  /// `wake` is called when something has been written. Throws if descriptors run out.
  workplace(const agent_context& agent, const std::string& hosts_directory, const waker& wake);

  const std::shared_ptr<const process_environment>& environment() const { return environment_; }
  const std::filesystem::path& directory() const { return directory_; }
  /// Set if this machine has neither the host's directory nor the one to use instead.
  const std::optional<failure>& lacks_directory() const { return lacks_directory_; }

  /// Sends the output that the reactor has reported. `for_certain` also looks into the pipes now.
  void forward_output(node_stream& to, bool for_certain);

 private:
  std::shared_ptr<const process_environment> environment_;
  std::filesystem::path directory_;
  std::optional<failure> lacks_directory_;
  std::array<std::shared_ptr<reactor::watch>, 2> pipes_;
  std::shared_ptr<std::atomic<bool>> has_output_ = std::make_shared<std::atomic<bool>>();
};

}  // namespace bulkhead::internal

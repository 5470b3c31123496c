#pragma once

#include <optional>
#include <string>

namespace bulkhead::tools {

/// Tells a signal that was sent to the driver alone from one that was sent to all the processes of
/// the batch. The runtime's warden blocks every signal, so one that has reached it stays pending.
class signal_witness {
 public:
  /// Also true if there is no way to tell.
  bool has_got(int signal);

 private:
  /// The warden's status file; empty if there is none.
  std::optional<std::string> path_;
};

}  // namespace bulkhead::tools

#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "actors/nodes/node_error.hpp"
#include "libcore/process/launch.hpp"

namespace bulkhead::internal {

/// A running launcher, whose stdin and stdout lead to a shell on a node. For one thread, apart from
/// `hang_up` and writing to `socket`.
class launcher {
 public:
  /// Throws if it cannot be started.
  launcher(std::vector<std::string> command, const std::string& environment);

  int socket() const { return socket_.get(); }
  /// Waits for bytes, or with `for_room` until some can be written. Empty if none have come by
  /// `until`; nothing at end of file. Valid until the next call.
  std::optional<std::string_view> read(time_point until, bool for_room = false);
  /// The launcher sees end of file; with `both_ways`, so does `read`.
  void hang_up(bool both_ways) const;
  /// Ends it, after `patience`, and says how it ended and what it last wrote to stderr.
  std::string finish(duration patience);
  std::string complaint() const { return last_words(complaints_); }

 private:
  void read_complaints();

  unique_fd socket_;
  unique_fd stderr_;
  std::optional<launched_program> process_;
  std::string complaints_;
  /// Not a string, so that only the pages that are used are ever touched.
  std::unique_ptr<char[]> buffer_;  // NOLINT(*-avoid-c-arrays)
};

}  // namespace bulkhead::internal

#pragma once

#include <optional>
#include <string>
#include <variant>

#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

/// The answer to the oldest open call. It stays valid until the next event is asked for.
struct reply_event {
  outcome<std::string>* reply;
};

/// The message stays valid until the next event is asked for.
struct row_event {
  std::string* message;
};

/// The last event. The worker's process tree, and all its nested work, is gone.
struct end_event {
  /// The outcome of the oldest open call, if there is one.
  outcome<std::string> settlement;
  /// How many open calls the worker may have begun. More than one only if the worker overwrote its
  /// channel, and with it replies that were not read yet.
  std::uint64_t begun = 0;
  bool permanent_failure = false;
};

/// Empty if nothing has happened.
using session_event = std::variant<std::monostate, reply_event, row_event, side_event, end_event>;

/// A caller's account of its calls to one worker, here or on a node. It numbers the calls, and
/// checks that the worker answers them in order.
class open_calls {
 public:
  /// A behaviour's constructor counts as the first call.
  std::uint64_t requested() const { return requested_; }
  std::uint64_t answered() const { return answered_; }
  bool any() const { return answered_ < requested_; }
  const call_header& header() const { return header_; }

  /// False if the worker has this header already. Otherwise the caller must send it.
  bool is_new(const call_header& next) const {
    // JSON's equality is too loose for a trace: it takes 1 and 1.0 for the same.
    return !next.trace.is_null() || next != header_;
  }
  void set_header(const call_header& sent) { header_ = sent; }

  call_id open() { return requested_++; }
  void close_oldest() { ++answered_; }

  /// Throws `protocol_error` unless the frame is about the oldest open call.
  void check_turn(const frame& received) const {
    if (!any() || received.call != answered_) throw protocol_error{"it spoke out of turn"};
  }

 private:
  call_header header_;
  std::uint64_t requested_ = 0;
  std::uint64_t answered_ = 0;
};

}  // namespace bulkhead::internal

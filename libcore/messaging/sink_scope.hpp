#pragma once

#include <utility>
#include <vector>

#include "libcore/messaging/open_call.hpp"

namespace bulkhead::internal {

class endpoint;

/// While it lives, this thread is in the sink of a stream, and so holds that stream back.
class sink_scope {
 public:
  sink_scope(const endpoint& through, const open_call& stream)
      : through_{through}, stream_{stream}, outer_{std::exchange(innermost, this)} {}
  sink_scope(const sink_scope&) = delete;
  sink_scope& operator=(const sink_scope&) = delete;
  ~sink_scope() { innermost = outer_; }

  /// The streams of that endpoint that this thread holds back. Call it under the endpoint's mutex.
  static std::vector<call_id> held_streams(const endpoint& through) {
    std::vector<call_id> held;
    for (const auto* one = innermost; one != nullptr; one = one->outer_) {
      if (&one->through_ == &through) held.push_back(one->stream_.id);
    }
    return held;
  }

 private:
  static inline thread_local const sink_scope* innermost = nullptr;

  const endpoint& through_;
  const open_call& stream_;
  const sink_scope* outer_;
};

}  // namespace bulkhead::internal

#pragma once

#include <bulkhead/detail/message.hpp>

#include "actors/nodes/multiplexer.hpp"
#include "libcore/wire/records.hpp"

namespace bulkhead::internal {

/// One end of the messages of one run or one pool worker, on a link. It never blocks, and is used
/// by one thread or actor at a time.
class node_stream {
 public:
  node_stream(std::shared_ptr<multiplexer> wire, std::shared_ptr<multiplexer::lane> lane,
              std::size_t largest_message, stream_hooks hooks)
      : wire_{std::move(wire)}, lane_{std::move(lane)}, reader_{largest_message} {
    wire_->attach(*lane_, std::move(hooks));
  }
  node_stream(const node_stream&) = delete;
  node_stream& operator=(const node_stream&) = delete;
  ~node_stream() { wire_->let_go(*lane_); }

  /// These only queue.
  void send(message_kind kind, std::string_view body = {}) { append_message(queued_, kind, body); }
  void send_encoded(message_kind kind, const auto& value) {
    send(kind, detail::encode(value, own_limits));
  }
  void flush() {
    if (!queued_.empty()) wire_->send(lane_, std::exchange(queued_, {}));
  }
  bool is_empty() const { return queued_.empty(); }
  /// If that holds right after a `flush`, the hook will be woken when it no longer does.
  bool is_full() {
    const bool has_enough = queued_.size() + lane_->unsent > multiplexer::enough_unsent;
    was_found_full_ = was_found_full_ || has_enough;
    return has_enough;
  }
  /// After a `flush`: it was found full, has room now, and nothing else will say so.
  bool is_relieved() { return std::exchange(was_found_full_, false) && !is_full(); }

  /// The one member that any thread may call.
  void note(std::string_view body) const { wire_->note(lane_->number, body); }

  /// Null if none has arrived whole. Throws `protocol_error`.
  message* receive() {
    while (has_input()) {
      if (unread_.empty()) {
        taken_.clear();
        wire_->take(*lane_, taken_);
        unread_ = taken_;
      }
      if (auto* whole = reader_.read(unread_)) return whole;
    }
    return nullptr;
  }
  bool has_input() const { return !unread_.empty() || lane_->has_input; }
  /// The link is gone, or the host has closed it. What arrived before can still be received.
  bool is_cut() const { return lane_->has_ended; }

 private:
  std::shared_ptr<multiplexer> wire_;
  std::shared_ptr<multiplexer::lane> lane_;
  std::string queued_;
  bool was_found_full_ = false;
  std::string taken_;
  std::string_view unread_;
  message_reader reader_;
};

}  // namespace bulkhead::internal

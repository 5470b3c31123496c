#pragma once

#include "actors/nodes/multiplexer.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

/// One end of the frames of one run or one pool worker, on the link to a node. Frames are only
/// queued until `flush`. It never blocks, and is used by one thread or actor at a time.
class node_stream : public frame_writer {
 public:
  node_stream(std::shared_ptr<multiplexer> wire, std::shared_ptr<multiplexer::lane> lane,
              std::size_t largest_message, stream_hooks hooks)
      : wire_{std::move(wire)}, lane_{std::move(lane)}, reader_{largest_message} {
    wire_->attach(*lane_, std::move(hooks));
  }
  node_stream(const node_stream&) = delete;
  node_stream& operator=(const node_stream&) = delete;
  ~node_stream() { wire_->let_go(*lane_); }

  void flush() {
    if (queued_bytes() > 0) wire_->send(lane_, take_bytes());
  }
  /// Sends frames that were gathered elsewhere.
  void send_bytes(std::string frames) { wire_->send(lane_, std::move(frames)); }
  /// If this is true right after a `flush`, the hook will be woken when there is room again.
  bool is_full() {
    const bool has_enough = queued_bytes() + lane_->unsent > multiplexer::enough_unsent;
    was_found_full_ = was_found_full_ || has_enough;
    return has_enough;
  }
  /// After a `flush`: the stream was full and has room again, which no hook will report.
  bool is_relieved() { return std::exchange(was_found_full_, false) && !is_full(); }

  /// The only member that any thread may call.
  void note(std::string_view body) const { wire_->note(lane_->number, body); }

  /// Null if no frame has arrived whole. Throws `protocol_error`.
  frame* receive() {
    while (has_input()) {
      if (unread_.empty()) {
        taken_.clear();
        wire_->take(*lane_, taken_);
        unread_ = taken_;
      }
      if (auto* whole = reader_.read_from(unread_)) return whole;
    }
    return nullptr;
  }
  bool has_input() const { return !unread_.empty() || lane_->has_input; }
  /// The link is gone, or the host has closed the stream. What arrived before can still be
  /// received.
  bool is_cut() const { return lane_->has_ended; }

 private:
  std::shared_ptr<multiplexer> wire_;
  std::shared_ptr<multiplexer::lane> lane_;
  bool was_found_full_ = false;
  std::string taken_;
  std::string_view unread_;
  frame_reader reader_;
};

}  // namespace bulkhead::internal

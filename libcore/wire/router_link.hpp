#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "libcore/wire/claims.hpp"
#include "libcore/wire/doorbell.hpp"
#include "libcore/wire/routing.hpp"
#include "libcore/wire/shared_memory.hpp"

namespace bulkhead::internal {

/// The first pages of a router link. The router trusts none of it.
struct router_link_header {
  /// In `turn`: the router has found the method stuck, and is killing the worker.
  static constexpr stamp overdue = ~stamp{0};
  enum closure : std::uint8_t { open, runtime_has_ended, member_is_stopped };

  ring_positions to_member;
  ring_positions to_router;

  alignas(cache_line) ring_request member_sleeps;
  /// A `closure`. Unless it is `open`, the router writes nothing more.
  std::atomic<std::uint8_t> is_closed;
  /// The stamp of the oldest message that is in the mailbox but not yet in the ring; or 0. The
  /// actor must not begin a later one from another source.
  std::atomic<stamp> held_back;

  alignas(cache_line) ring_request router_sleeps;
  /// The router wants to hear when the actor next begins or finishes a message.
  ring_request wants_progress;

  /// How many of the messages in `to_member` have left the mailbox.
  alignas(cache_line) std::atomic<std::uint64_t> taken;
  /// Not 0 once the actor's constructor has returned.
  std::atomic<std::uint8_t> is_constructed;
  /// Since when the actor has been in a method; 0 while it is idle.
  std::atomic<stamp> turn;
  /// The call that the method serves, and the number of its direct link or else 0.
  std::atomic<call_id> serving_call;
  std::atomic<std::uint64_t> serving_link;
  /// The member has waited for another for so long that it wants deadlock probes.
  std::atomic<std::uint32_t> wants_probes;
  /// Names the method's wait for a nested run, in which it reads no probes; or 0.
  std::atomic<std::uint64_t> nested_wait;

  /// How many answers the member still expects on a direct link. Links may share a counter.
  std::atomic<std::uint32_t>& answers_due(std::uint64_t link) {
    return due_by_link[link % due_by_link.size()];
  }
  alignas(cache_line) std::array<std::atomic<std::uint32_t>, 256> due_by_link;

  alignas(cache_line) claim_table claims;
};

/// One end of the memory that a router shares with a *member*: a worker, or the host's own threads.
/// It never blocks, and throws `protocol_error` on whatever a sound peer could not have written.
class router_link {
 public:
  enum class side : std::uint8_t { member, router };

  static unique_fd create_file() { return shared_memory::create_file(total_size, "router-link"); }

  /// `ring_peer` wakes the other end.
  router_link(int file, side mine, std::size_t largest_frame, std::function<void()> ring_peer);

  router_link_header& header() const { return header_; }

  /// Queues a frame, and copies its body unless that fits the ring at once.
  void send(frame_kind kind, call_id call, std::string_view body = {});
  void give(frame_kind kind, call_id call, std::string body);
  /// The body must stay valid until the frame is written. `owner` is kept until then.
  void lend(frame_kind kind, call_id call, std::string_view body,
            std::shared_ptr<const void> owner = nullptr);
  /// Writes what fits, and wakes the peer if it has asked for that.
  void flush();
  /// Queues and writes a frame that the peer need not read soon, without waking the peer. False,
  /// and nothing is queued, if the ring is half full or other frames wait.
  bool write_quietly(frame_kind kind, std::string_view body);
  void discard_backlog();
  bool has_backlog() const { return !backlog_.empty(); }
  /// The memory of the waiting frames whose bodies were not lent.
  std::size_t backlog_bytes() const { return backlog_bytes_; }
  /// Counts of all the frames that were ever queued, and that are in the ring in full.
  std::uint64_t frames_queued() const { return frames_queued_; }
  std::uint64_t frames_written() const { return frames_queued_ - backlog_.size(); }

  bool has_input() { return in_.available() > 0; }
  /// Reads a bounded amount, and returns a frame if that completes one.
  frame* receive();
  bool has_unflushed() const { return out_.has_unpublished(); }
  bool can_flush() { return has_backlog() && out_.room(cache_line) >= cache_line; }

  /// Has the peer ring when it next writes or makes room. False if that was asked for already.
  bool ask_for_ring() { return own_request_.raise(); }
  /// Rings if the peer has asked for that.
  void wake_peer() {
    if (peers_request_.take()) ring_peer_();
  }
  void ring_peer() const { ring_peer_(); }
  /// For a spin that ends with new input or new room.
  void add_words_to(watched_words& words) const;

 private:
  static constexpr std::size_t header_size = 8192;
  static constexpr std::size_t total_size = header_size + 2 * ring_capacity;
  static_assert(sizeof(router_link_header) <= header_size);

  struct waiting_frame {
    outgoing_frame frame;
    std::shared_ptr<const void> owner;
    std::size_t own_bytes;
  };

  bool fits_now(std::string_view body) const {
    return backlog_.empty() && out_.known_room() >= body.size() + cache_line;
  }

  shared_memory memory_;
  router_link_header& header_;
  ring_positions& outward_;
  ring_positions& inward_;
  ring_request& own_request_;
  ring_request& peers_request_;
  std::function<void()> ring_peer_;
  ring_writer out_;
  ring_reader in_;
  frame_reader frames_;
  std::deque<waiting_frame> backlog_;
  std::size_t backlog_bytes_ = 0;
  std::uint64_t frames_queued_ = 0;
};

}  // namespace bulkhead::internal

#pragma once

#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>

#include "libcore/wire/ring.hpp"

// Every call is made of frames: in a worker's channel, on a node's link and on CAF's network.
// A frame is an envelope and then a body. It may be larger than a ring, and arrive in pieces.
namespace bulkhead::internal {

/// Each comment names the body. A worker is the callee of the host's calls, and the caller of its
/// own nested runs.
enum class frame_kind : std::uint8_t {
  // From the caller.
  open = 1,       ///< `opening`: the target of the calls that follow.
  header,         ///< `call_header`, for the requests that follow.
  request,        ///< An argument. It begins a call. A behaviour's first call is its constructor.
  no_more,        ///< Empty. No request follows.
  cancel,         ///< Empty. The caller gives up its open calls.
  credit,         ///< Empty. The caller has read one more message from CAF's network.
  retry_answer,   ///< `retry_answer`
  moved_stream,   ///< `moved_stream`
  node_settings,  ///< `node_settings`, ahead of `open`.
  files_dropped,  ///< Empty. The files that were attached to the next call belong to none.

  // From the callee.
  row,       ///< One row of a stream.
  event,     ///< `side_event`
  cost,      ///< `call_cost`, ahead of the reply or the error.
  reply,     ///< The result. It ends the call.
  error,     ///< `failure`. It ends the call.
  returned,  ///< Empty. The call has not begun, and the caller should make it elsewhere.
  gauges,    ///< `worker_gauges`
  ended,     ///< An optional `failure`. No frame follows.

  // From either end. The first three are attached to the call's request or reply, which follows.
  file,       ///< `file_header`
  piece,      ///< Bytes of that file.
  cap,        ///< The memory cap that the call is known to need, as a `std::size_t`.
  limits,     ///< `message_limits`, under which the values that follow can be read.
  heartbeat,  ///< A `duration`: the silence after which each end gives up on the other.

  // Between a router and those who send through it. There `header` is a `message_header`, `credit`
  // is a count of bytes, and `piece` is the body that a header has announced.
  accepted,     ///< The message's stamp. It is in the mailbox. For a send, this ends the call.
  begun,        ///< Empty. An agent's actor has taken the message out of its mailbox.
  probe,        ///< `deadlock_probe`, which follows the call.
  via,          ///< A direct link's number. The next frame answers a call on that link.
  fence,        ///< Empty. See `direct_receiver::answer`. The call id is a direct link's number.
  given_up,     ///< The id of a begun call that its caller has withdrawn. The call id is likewise.
  link_offer,   ///< `link_offer`. Its descriptors have been sent ahead.
  link_opened,  ///< Empty. The call id is the number of a direct link that the actor now reads.
  link_closed,  ///< Likewise. To the link's sender it carries a `link_ending`.
  activity,  ///< A `bool`: whether the actor has had work lately. Between routers, `key_activity`.
  saved,     ///< A packed state, or empty. See `restored_state`.
  unanswered,  ///< `unanswered_failure`
  located,     ///< `located_actor`, from an agent. The call id is the number of the worker.
  hand_over,   ///< `hand_over_step`, the host's answer, with the same call id.

  // On the link to a node, which carries many streams. The call id is the stream's number.
  stream_open,    ///< The stream's purpose. The host begins the stream.
  stream_data,    ///< A piece of the stream's own frames.
  stream_credit,  ///< A `std::uint32_t`. So many bytes were taken, and as many more may be sent.
  stream_close,   ///< Empty. The host ends the stream.
  note,           ///< `host_note` or `agent_note`, which overtakes data. Stream 0 is the link.
};

/// A caller numbers its requests from 0. Each frame about a call carries that number.
using call_id = std::uint64_t;
inline constexpr call_id no_call = ~call_id{0};

/// What precedes each body.
struct envelope {
  frame_kind kind : 8;
  std::uint64_t size : 56;
  call_id call;
};

struct frame {
  frame_kind kind = frame_kind::open;
  call_id call = no_call;
  std::string body{};
};

/// The body of a frame that holds plain data.
template <class T>
  requires std::is_trivially_copyable_v<T>
std::string_view plain_body(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

template <class T>
  requires std::is_trivially_copyable_v<T>
T from_plain_body(std::string_view body) {
  if (body.size() != sizeof(T)) throw protocol_error{"a frame has the wrong size"};
  T value;
  std::memcpy(&value, body.data(), sizeof value);
  return value;
}

inline void append_frame(std::string& bytes, frame_kind kind, call_id call,
                         std::string_view body = {}) {
  bytes.append(plain_body(envelope{kind, body.size(), call})).append(body);
}

/// One frame on its way into a ring.
class outgoing_frame {
 public:
  outgoing_frame(frame_kind kind, call_id call, std::string_view body = {})
      : envelope_{kind, body.size(), call}, body_{body} {}

  frame_kind kind() const { return envelope_.kind; }

  /// Writes what fits. True once the whole frame is in.
  bool write_to(ring_writer& ring) {
    if (!has_begun_) {
      if (ring.room(sizeof envelope_) < sizeof envelope_) return false;
      ring.put(plain_body(envelope_));
      has_begun_ = true;
    }
    body_.remove_prefix(ring.put(body_));
    return body_.empty();
  }

 private:
  envelope envelope_;
  bool has_begun_ = false;
  std::string_view body_;
};

/// Puts frames together from their pieces. Throws `protocol_error` for a body above `largest`.
class frame_reader {
 public:
  explicit frame_reader(std::size_t largest) : largest_{largest} {}

  /// Reads a bounded amount. A frame that this completes is the caller's until the next call.
  frame* read_from(ring_reader& ring);
  /// Takes from the front of `bytes`, up to the end of a frame.
  frame* read_from(std::string_view& bytes);

 private:
  frame* read(auto take);
  void begin_body();

  std::size_t largest_;
  envelope envelope_{};
  std::size_t envelope_bytes_ = 0;
  frame frame_;
};

}  // namespace bulkhead::internal

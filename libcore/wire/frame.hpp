#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>

#include "libcore/wire/ring.hpp"

// A frame is eight bytes, the kind in the lowest and the size in the others, and then its body.
// It may be larger than the ring and arrive in pieces.
namespace bulkhead::internal {

enum class frame_kind : std::uint8_t {
  // To the worker.
  open = 1,      ///< `opening`
  construct,     ///< A behaviour's constructor argument.
  terms,         ///< `call_terms`
  request,       ///< An argument.
  nested_reply,  ///< `nested_reply`
  // Both ways.
  event,  ///< `side_event`
  // To the host.
  usage,           ///< `request_cost`, of the reply that follows.
  reply,           ///< A result; empty in answer to `construct`.
  error,           ///< `failure`, returned by the user's code.
  row,             ///< A row.
  nested_request,  ///< `nested_request`
  nested_cancel,   ///< Empty.
  // To the worker.
  trace,  ///< JSON for the requests that follow; null for the worker's own again.
  // To the host.
  retry_answer,  ///< `retry_answer`
  // To the worker.
  moved_stream,  ///< `moved_stream`
};

struct frame {
  frame_kind kind = frame_kind::open;
  std::string body{};
};

/// One frame on its way into a ring.
class outgoing_frame {
 public:
  outgoing_frame(frame_kind kind, std::string_view body)
      : header_{static_cast<std::uint64_t>(kind) | body.size() << 8U}, body_{body} {}

  /// Writes what fits. True once the whole frame is in.
  bool write_to(ring_writer& ring) {
    if (!header_written_) {
      if (ring.room(sizeof header_) < sizeof header_) return false;
      ring.put({reinterpret_cast<const char*>(&header_), sizeof header_});
      header_written_ = true;
    }
    body_.remove_prefix(ring.put(body_));
    return body_.empty();
  }

 private:
  std::uint64_t header_;
  bool header_written_ = false;
  std::string_view body_;
};

/// Copies frames out of a ring.
class frame_reader {
 public:
  explicit frame_reader(std::size_t largest) : largest_{largest} {}

  /// Reads what is there. The frame, once whole, is the caller's until the next call.
  frame* read_from(ring_reader& ring);

 private:
  void begin_body();

  std::size_t largest_;
  std::array<char, sizeof(std::uint64_t)> header_{};
  std::size_t header_size_ = 0;
  std::size_t body_size_ = 0;
  frame frame_;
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

}  // namespace bulkhead::internal

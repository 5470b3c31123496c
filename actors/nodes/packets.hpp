#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "libcore/wire/ring.hpp"

// The bytes between a host and an agent are packets. Those of kind `data` carry pieces of the
// messages of one conversation. The readers here throw `protocol_error`.
namespace bulkhead::internal {

enum class packet_kind : std::uint8_t {
  open = 1,  ///< The host begins a conversation.
  data,
  credit,  ///< The receiver has taken this many bytes, so as many more may be sent.
  note,    ///< Something short that overtakes all data. Conversation 0 is the link itself.
  close,   ///< The host ends a conversation.
};

struct link_packet {
  packet_kind kind;
  std::uint32_t stream;
  std::string_view body{};
};

inline constexpr std::size_t largest_packet = std::size_t{1} << 20U;

void append_packet(std::string& bytes, const link_packet& one);

class packet_reader {
 public:
  /// Takes from `bytes` up to the end of a packet, which is valid until the next call.
  std::optional<link_packet> read(std::string_view& bytes);

 private:
  std::string partial_;
  bool is_spent_ = false;
};

enum class message_kind : std::uint8_t {
  // To the agent.
  opening = 1,    ///< `work_opening`
  item,           ///< An argument. A run's are numbered from 0, in this order.
  no_more,        ///< Empty.
  terms,          ///< `call_terms`, with the deadline as a time after zero.
  trace,          ///< JSON.
  files_dropped,  ///< Empty. The files since the last item belong to none.
  // Both ways.
  file,   ///< `file_header`, for the item that follows or the outcome that it names.
  piece,  ///< Of that file.
  cap,    ///< `item_cap`, for the item that follows, or for one whose cap has grown on the node.
  // To the host.
  cost,      ///< `item_cost`, of the value or error that follows.
  value,     ///< A result.
  error,     ///< `failure`
  event,     ///< `side_event`
  row,       ///< A row.
  gauges,    ///< `worker_gauges`
  returned,  ///< The number of an item that will not begin there.
  ended,     ///< An optional `failure`. It is the last.
};

struct message {
  message_kind kind = message_kind::opening;
  std::string body{};
};

void append_message(std::string& bytes, message_kind kind, std::string_view body);

class message_reader {
 public:
  explicit message_reader(std::size_t largest) : largest_{largest} {}

  /// Takes from `bytes` up to the end of a message, which is the caller's until the next call.
  message* read(std::string_view& bytes);

 private:
  std::size_t largest_;
  std::string header_;
  std::optional<std::size_t> size_;
  message message_;
};

}  // namespace bulkhead::internal

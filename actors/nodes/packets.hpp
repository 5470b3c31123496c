#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "libcore/wire/ring.hpp"

// The bytes between a host and an agent are packets. Those of kind `data` carry pieces of the
// frames of one stream. The readers here throw `protocol_error`.
namespace bulkhead::internal {

enum class packet_kind : std::uint8_t {
  open = 1,  ///< The host begins a stream.
  data,
  credit,  ///< The receiver has taken this many bytes, so as many more may be sent.
  note,    ///< Something short that overtakes all data. Stream 0 is the link itself.
  close,   ///< The host ends a stream.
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

}  // namespace bulkhead::internal

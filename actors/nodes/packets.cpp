#include "actors/nodes/packets.hpp"

#include "libcore/wire/frame.hpp"

namespace bulkhead::internal {
namespace {

/// One word: the kind in its lowest byte, the size in the next three, and then the stream's number.
constexpr std::size_t header_size = sizeof(std::uint64_t);

std::uint64_t header_in(std::string_view bytes) {
  return from_plain_body<std::uint64_t>(bytes.substr(0, header_size));
}

/// With its header, which `bytes` must hold.
std::size_t packet_size(std::string_view bytes) {
  const auto header = header_in(bytes);
  const auto kind = static_cast<packet_kind>(header & 0xffU);
  const auto size = (header >> 8U) & 0xff'ffffU;
  if (kind < packet_kind::open || kind > packet_kind::close || size > largest_packet) {
    throw protocol_error{"its bytes are not a packet"};
  }
  return header_size + size;
}

link_packet as_packet(std::string_view whole) {
  const auto header = header_in(whole);
  return {static_cast<packet_kind>(header & 0xffU), static_cast<std::uint32_t>(header >> 32U),
          whole.substr(header_size)};
}

/// Moves bytes over until `into` has `size` of them. False if there are too few.
bool fill(std::string& into, std::size_t size, std::string_view& bytes) {
  const auto taken = bytes.substr(0, size - std::min(size, into.size()));
  into += taken;
  bytes.remove_prefix(taken.size());
  return into.size() >= size;
}

}  // namespace

void append_packet(std::string& bytes, const link_packet& one) {
  const auto header = static_cast<std::uint64_t>(one.kind) | one.body.size() << 8U |
                      std::uint64_t{one.stream} << 32U;
  bytes.append(plain_body(header)).append(one.body);
}

std::optional<link_packet> packet_reader::read(std::string_view& bytes) {
  if (std::exchange(is_spent_, false)) partial_.clear();
  if (partial_.empty() && bytes.size() >= header_size && bytes.size() >= packet_size(bytes)) {
    const auto whole = bytes.substr(0, packet_size(bytes));
    bytes.remove_prefix(whole.size());
    return as_packet(whole);
  }
  if (!fill(partial_, header_size, bytes) || !fill(partial_, packet_size(partial_), bytes)) {
    return std::nullopt;
  }
  is_spent_ = true;
  return as_packet(partial_);
}

}  // namespace bulkhead::internal

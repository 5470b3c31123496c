// Whatever a worker writes into its ring, in pieces of any size, as the host reads it.

#include <vector>

#include "libcore/wire/control.hpp"
#include "libcore/wire/frame.hpp"
#include "libcore/wire/messages.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead;
using namespace bulkhead::internal;

namespace {

constexpr detail::message_limits limits{.bytes = 1U << 16U, .depth = 32};

void decode_body(frame& whole) {
  require(whole.body.size() <= limits.bytes);
  if (whole.kind == frame_kind::error) detail::decode<failure>(whole.body, limits);
  if (whole.kind == frame_kind::event) detail::decode<side_event>(whole.body, limits);
  if (whole.kind == frame_kind::open) detail::decode<opening>(whole.body, limits);
  if (whole.kind == frame_kind::header) detail::decode<call_header>(whole.body, limits);
  if (whole.kind == frame_kind::cost) from_plain_body<call_cost>(whole.body).as_usage();
  if (whole.kind == frame_kind::ended) detail::decode<notice>(whole.body, limits);
}

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  static std::vector<char> memory(ring_capacity);
  ring_positions positions{};
  ring_writer writer{positions, memory.data()};
  ring_reader reader{positions, memory.data()};
  frame_reader frames{limits.bytes};
  try {
    while (input.remaining_bytes() > 0) {
      writer.put(input.ConsumeBytesAsString(input.ConsumeIntegral<std::uint8_t>() + 1U));
      writer.publish();
      while (reader.available() > 0) {
        if (auto* whole = frames.read_from(reader)) decode_body(*whole);
      }
    }
  } catch (const protocol_error&) {
    // Refused, as it should be.
  } catch (const detail::codec_error&) {
    // Likewise.
  }
}

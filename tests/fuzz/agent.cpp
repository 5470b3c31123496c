// Whatever a node sends, in pieces of any size, as the host reads it.

#include "actors/nodes/file_sender.hpp"
#include "actors/nodes/node_error.hpp"
#include "actors/nodes/protocol.hpp"
#include "libcore/wire/frame.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead;
using namespace bulkhead::internal;

namespace {

constexpr detail::message_limits limits{.bytes = 1U << 16U, .depth = 32};

void decode_body(frame& whole) {
  require(whole.body.size() <= limits.bytes);
  if (whole.kind == frame_kind::error) (void)take_answer(whole, limits);
  if (whole.kind == frame_kind::event) detail::decode<side_event>(whole.body, limits);
  if (whole.kind == frame_kind::file) detail::decode<file_header>(whole.body, limits);
  if (whole.kind == frame_kind::gauges) detail::decode<worker_gauges>(whole.body, limits);
  if (whole.kind != frame_kind::cost) return;
  const auto cost = from_plain_body<call_cost>(whole.body).as_usage();
  require(cost.wall >= duration{} && cost.mechanism <= mechanism::none);
}

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  const auto line = last_words(input.ConsumeRandomLengthString());
  require(line.size() < 2000 &&
          std::ranges::all_of(line, [](char one) { return one >= ' ' && one <= '~'; }));

  frame_reader link{largest_link_frame};
  frame_reader frames{limits.bytes};
  std::string heard;
  std::string rewritten;
  try {
    while (input.remaining_bytes() > 0) {
      const auto piece = input.ConsumeBytesAsString(input.ConsumeIntegral<std::uint8_t>() + 1U);
      heard += piece;
      for (std::string_view rest = piece; const auto* one = link.read_from(rest);) {
        append_frame(rewritten, one->kind, one->call, one->body);
        require(heard.starts_with(rewritten));
        if (one->kind == frame_kind::note) parse_agent_note(one->body);
        if (one->kind != frame_kind::stream_data) continue;
        for (std::string_view data = one->body; auto* whole = frames.read_from(data);)
          decode_body(*whole);
      }
    }
  } catch (const protocol_error&) {
    // Refused, as it should be.
  } catch (const detail::codec_error&) {
    // Likewise.
  }
}

#include <algorithm>
#include <ostream>
#include <span>
#include <sstream>

#include <bulkhead/stack_trace.hpp>

#include "libcore/symbols/resolve.hpp"

namespace bulkhead {
namespace {

using frame_span = std::span<const stack_trace::frame>;

frame_span frames_of(const stack_trace& trace) {
  auto* state = detail::trace_state::of(trace);
  if (state == nullptr) return {};
  return state->frames.with([&](auto& frames) {
    if (frames.empty()) frames = internal::resolve_frames(state->recorded);
    return frame_span{frames};
  });
}

struct recursion {
  /// The frames in one round.
  std::size_t length = 1;
  /// The frames that follow the first round and only repeat it.
  std::size_t repeated = 0;
};

/// The one that `frames` start with, if it goes round at least three times.
recursion recursion_in(frame_span frames) {
  const auto same = [](const auto& one, const auto& other) {
    return one.offset == other.offset && one.line == other.line && one.module == other.module;
  };
  recursion longest;
  for (std::size_t length = 1; 3 * length <= frames.size(); ++length) {
    const auto rest = frames.subspan(length);
    const auto repeated =
        static_cast<std::size_t>(std::ranges::mismatch(rest, frames, same).in1 - rest.begin());
    if (repeated >= 2 * length && repeated > longest.repeated) longest = {length, repeated};
  }
  return longest;
}

}  // namespace

const stack_trace::frame* stack_trace::begin() const { return frames_of(*this).data(); }
const stack_trace::frame* stack_trace::end() const { return begin() + frames_of(*this).size(); }

const stack_trace::frame& stack_trace::operator[](std::size_t position) const {
  if (position < size()) return begin()[position];
  throw std::out_of_range{"the backtrace has no frame " + std::to_string(position)};
}

std::string to_string(const stack_trace::frame& call) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text << call.function;
  if (!call.function.empty()) text << (call.file.empty() ? " in " : " at ");
  if (!call.file.empty()) {
    text << call.file << ':' << call.line;
  } else {
    text << call.module.substr(call.module.rfind('/') + 1) << (call.module.empty() ? "0x" : "+0x")
         << std::hex << call.offset;
  }
  return text.str();
}

std::string to_string(const stack_trace& trace) {
  const auto frames = frames_of(trace);
  std::string text;
  for (std::size_t at = 0; at < frames.size();) {
    const auto [length, repeated] = recursion_in(frames.subspan(at));
    const auto first = at;
    for (; at < first + length; ++at) {
      text += "  #" + std::to_string(at) + ' ' + to_string(frames[at]) + '\n';
    }
    if (repeated == 0) continue;
    text += "  ... " + std::to_string(repeated) + " more frames repeat #" + std::to_string(first) +
            (length > 1 ? " to #" + std::to_string(at - 1) : "") + '\n';
    at += repeated;
  }
  if (trace.empty()) return text;
  if (detail::trace_state::of(trace)->recorded.calls.size() ==
      internal::recorded_trace::most_calls) {
    text += "  ... outer frames were not recorded\n";
  }
  if (!internal::can_resolve_frames()) text += "  (install libdw for names and lines)\n";
  return text;
}

std::ostream& operator<<(std::ostream& stream, const stack_trace::frame& call) {
  return stream << to_string(call);
}

std::ostream& operator<<(std::ostream& stream, const stack_trace& trace) {
  return stream << to_string(trace);
}

}  // namespace bulkhead

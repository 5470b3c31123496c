#include "actors/nodes/protocol.hpp"

#include <sys/utsname.h>

#include "actors/nodes/multiplexer.hpp"
#include "libcore/base/overloaded.hpp"
#include "libcore/wire/control.hpp"

namespace bulkhead::detail {

template <>
struct record<mechanism_status> {
  static auto fields(auto& x) { return std::tie(x.mechanism, x.available, x.note); }
};

template <>
struct record<enforcement> {
  static auto fields(auto& x) { return std::tie(x.for_functions, x.for_commands, x.mechanisms); }
};

template <>
struct record<worker_event> {
  static auto fields(auto& x) {
    return std::tie(x.kind, x.name, x.trace, x.verdict, x.usage, x.usage.cap_bytes, x.key);
  }
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {
namespace {

/// Decoded, a note can be some times larger than it was.
constexpr detail::message_limits note_limits{.bytes = 16 * largest_link_frame, .depth = 4096};

void shorten(failure& error) {
  constexpr std::size_t longest_text = 4096;
  error = {error.kind, error.message.substr(0, longest_text), error.index, error.exit_code,
           error.signal};
}

template <class Note>
std::string encode_to_fit(Note& note) {
  auto body = detail::encode(note, own_limits);
  if (body.size() <= largest_link_frame) return body;
  std::visit(
      [](auto& any) {
        if constexpr (requires { any.trace; }) any.trace = nullptr;
        if constexpr (requires { any.reason; }) shorten(any.reason);
        if constexpr (requires { any.verdict; }) {
          if (any.verdict) shorten(*any.verdict);
        }
      },
      note);
  return detail::encode(note, {.bytes = largest_link_frame, .depth = own_limits.depth});
}

template <class Note>
Note parse_note(std::string_view body) {
  detail::reader in{body, note_limits};
  auto note = detail::codec<Note>::read(in);
  in.expect_end();
  return note;
}

}  // namespace

std::string agent_identity(std::string_view program_hash) {
  utsname system{};
  ::uname(&system);
  return std::string{greeting} + ", " + system.machine + ", build " + std::string{program_hash};
}

std::string encode_note(host_note note) { return encode_to_fit(note); }
std::string encode_note(agent_note note) { return encode_to_fit(note); }

host_note parse_host_note(std::string_view body) { return parse_note<host_note>(body); }

agent_note parse_agent_note(std::string_view body) {
  auto note = parse_note<agent_note>(body);
  std::visit(
      [](const auto& any) {
        if constexpr (requires { any.verdict; }) {
          if (any.verdict) check_verdict(*any.verdict);
        }
      },
      note);
  return note;
}

void send_opening(frame_writer& to, const target& wanted, run_options options,
                  const node_settings& settings, const std::optional<actor_terms>& actor) {
  options.deadline = as_remaining(options.deadline);
  options.retry = {};
  options.on.clear();
  to.send_encoded(frame_kind::node_settings, no_call, settings);
  to.send_encoded(frame_kind::open, no_call,
                  opening{.target = wanted, .options = std::move(options), .actor = actor});
}

std::string path_of_directory(int descriptor) {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(descriptor), ignored);
}

time_point as_remaining(time_point deadline) {
  if (deadline == never) return never;
  const auto now = clock::now();
  return time_point{deadline > now ? deadline - now : duration{}};
}

time_point from_remaining(time_point remaining) {
  return later(clock::now(), remaining.time_since_epoch());
}

}  // namespace bulkhead::internal

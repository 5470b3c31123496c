#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "actors/base/compat.hpp"
#include "actors/embed/call_ticket.hpp"

// What the two ends of a call between actor systems say to each other. A note is a CAF message of
// built-in types, so it needs no type id and nothing of CAF's I/O module.
namespace bulkhead::internal {

/// CAF gives the length of a message in 32 bits.
inline constexpr detail::message_limits call_note_limits{.bytes = std::size_t{1} << 31U,
                                                         .depth = own_limits.depth};

/// From the caller's end to the worker's actor, as a request that is answered only to refuse it.
struct call_opening {
  method_reference method{};
  /// Its deadline is a time after zero.
  call_wishes wishes{};
  std::string argument{};
  /// A limit on nesting below this is known to be too low for the argument.
  std::size_t least_depth = 0;

  static auto fields(auto& x) { return std::tie(x.method, x.wishes, x.argument, x.least_depth); }
};

/// From either end, now and then. The first from the worker's end accepts the call.
struct sign_of_life {
  /// The silence after which each end gives the other up.
  duration patience{};

  static auto fields(auto& x) { return std::tie(x.patience); }
};

/// One delivery of the ticket at the worker's end.
struct call_news {
  std::vector<call_ticket::piece> pieces{};
  std::optional<std::variant<std::string, failure>> reply{};
  detail::message_limits limits{};

  static auto fields(auto& x) {
    return std::tie(x.pieces, x.reply, x.limits.bytes, x.limits.depth);
  }
};

/// From the caller's end: there is room for one more `call_news`, or the caller wants no more.
enum class call_order : std::uint8_t { go_on, stop };

using call_note = std::variant<call_opening, sign_of_life, call_news, call_order>;

/// Throws `codec_error` past the limits.
caf::message pack(const call_note& note);

/// A note, within the message that holds it.
struct packed_note {
  /// Tells it from an application's own messages.
  static constexpr std::uint64_t mark = 0x62'75'6c'6b'68'65'61'64;

  static std::optional<packed_note> in(const auto& content) {
    if (!content.template match_elements<std::uint64_t, std::string, std::string>() ||
        content.template get_as<std::uint64_t>(0) != mark) {
      return std::nullopt;
    }
    return packed_note{content.template get_as<std::string>(1),
                       content.template get_as<std::string>(2)};
  }

  result<call_note> unpack() const;

  std::string_view protocol;
  std::string_view body;
};

}  // namespace bulkhead::internal

#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "actors/base/compat.hpp"
#include "libcore/wire/messages.hpp"

// Frames on CAF's network, for a call between actor systems. They travel in a CAF message of
// built-in types, which needs no type id and nothing of CAF's I/O module.
namespace bulkhead::internal {

/// CAF gives the length of a message in 32 bits.
inline constexpr detail::message_limits network_limits{.bytes = std::size_t{1} << 31U,
                                                       .depth = own_limits.depth};

/// Each call between actor systems has a pair of relays to itself, and is their first.
inline constexpr call_id only_call = 0;

/// Takes the frames that were gathered. Throws `codec_error` if they are past `network_limits`.
caf::message pack(frame_writer& frames);
caf::message pack_one(frame_kind kind, std::string_view body = {});

/// Frames, within the CAF message that holds them.
struct packed_frames {
  /// Tells them from an application's own messages.
  static constexpr std::uint64_t mark = 0x62'75'6c'6b'68'65'61'64;

  static std::optional<packed_frames> in(const auto& content) {
    if (!content.template match_elements<std::uint64_t, std::string, std::string>() ||
        content.template get_as<std::uint64_t>(0) != mark) {
      return std::nullopt;
    }
    return packed_frames{content.template get_as<std::string>(1),
                         content.template get_as<std::string>(2)};
  }

  /// Passes each frame to `accept`. Fails if they cannot be read, or if `accept` throws.
  result<void> unpack(const std::function<void(frame&)>& accept) const;

  std::string_view protocol;
  std::string_view bytes;
};

}  // namespace bulkhead::internal

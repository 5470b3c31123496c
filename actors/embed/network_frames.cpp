#include "actors/embed/network_frames.hpp"

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

caf::message pack(frame_writer& frames) {
  auto bytes = frames.take_bytes();
  if (bytes.size() > network_limits.bytes) detail::throw_too_large(network_limits);
  return caf::make_message(packed_frames::mark, std::string{greeting}, std::move(bytes));
}

caf::message pack_one(frame_kind kind, std::string_view body) {
  frame_writer frames;
  frames.send(kind, only_call, body);
  return pack(frames);
}

result<void> packed_frames::unpack(const std::function<void(frame&)>& accept) const {
  if (protocol != greeting) {
    return failure{failure_kind::version_mismatch,
                   "one process speaks " + std::string{protocol.substr(0, 40)} + " and the other " +
                       std::string{greeting} + "; build both with the same release of Bulkhead"};
  }
  try {
    frame_reader reader{bytes.size()};
    for (auto rest = bytes; !rest.empty();) {
      auto* whole = reader.read_from(rest);
      if (whole == nullptr) throw protocol_error{"it ends within a frame"};
      accept(*whole);
    }
    return {};
  } catch (const std::exception& error) {
    return failure{failure_kind::runtime_error,
                   std::string{"a message of the other process cannot be read: "} + error.what()};
  }
}

}  // namespace bulkhead::internal

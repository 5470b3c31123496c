#include "actors/embed/call_notes.hpp"

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

caf::message pack(const call_note& note) {
  return caf::make_message(packed_note::mark, std::string{greeting},
                           detail::encode(note, call_note_limits));
}

result<call_note> packed_note::unpack() const {
  if (protocol != greeting) {
    return failure{failure_kind::version_mismatch,
                   "one process speaks " + std::string{protocol.substr(0, 40)} + " and the other " +
                       std::string{greeting} + "; build both with the same release of Bulkhead"};
  }
  try {
    detail::reader from{body, own_limits};
    auto note = detail::codec<call_note>::read(from);
    from.expect_end();
    return note;
  } catch (const std::exception& error) {
    return failure{failure_kind::runtime_error,
                   std::string{"a message of the other process cannot be read: "} + error.what()};
  }
}

}  // namespace bulkhead::internal

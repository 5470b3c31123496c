#include "actors/worker/followed_streams.hpp"

#include <fcntl.h>

namespace bulkhead::internal {

followed_streams::followed_streams(const surroundings& at_birth)
    : given_{file_identity::of(at_birth.streams[STDOUT_FILENO].get()),
             file_identity::of(at_birth.streams[STDERR_FILENO].get())} {}

/// A look takes two system calls, which would double the cost of the quickest calls. Those come
/// too close together for their caller to have opened a file in between.
bool followed_streams::is_due() {
  constexpr duration back_to_back = std::chrono::microseconds{4};
  constexpr duration longest_without_a_look = std::chrono::microseconds{100};
  const auto now = clock::now();
  const bool is_close = now - std::exchange(last_call_, now) < back_to_back;
  if (is_close && now - last_look_ < longest_without_a_look) return false;
  last_look_ = now;
  return true;
}

void followed_streams::update(const connection& link, host_end& end) {
  if (!is_due()) return;
  for (const int number : {STDOUT_FILENO, STDERR_FILENO}) {
    auto& given = given_.at(number == STDOUT_FILENO ? 0 : 1);
    const auto present = file_identity::of(number);
    // If the host has closed the stream, the number may be that of a private descriptor now.
    if (present == given || ::fcntl(number, F_GETFD) != 0 || !link.send_file(number)) continue;
    const moved_stream moved{number, std::exchange(given, present)};
    end.give(frame_kind::moved_stream, std::string{plain_body(moved)});
  }
}

}  // namespace bulkhead::internal

#include "actors/worker/followed_streams.hpp"

#include <fcntl.h>

namespace bulkhead::internal {
namespace {

constexpr std::uint64_t ticks_per_microsecond = 3000;

/// A rough time. Reading the true one would add a twentieth to the quickest calls.
std::uint64_t ticks() {
#if defined(__x86_64__) || defined(__i386__)
  return __builtin_ia32_rdtsc();
#else
  const std::chrono::nanoseconds now = clock::now().time_since_epoch();
  return static_cast<std::uint64_t>(now.count()) * (ticks_per_microsecond / 1000);
#endif
}

}  // namespace

followed_streams::followed_streams(const process_environment& at_birth)
    : given_{file_identity::of(at_birth.streams[STDOUT_FILENO].get()),
             file_identity::of(at_birth.streams[STDERR_FILENO].get())} {}

/// A look takes two system calls, which would double the cost of the quickest calls. Those come
/// too close together for their caller to have opened a file in between.
bool followed_streams::is_due() {
  constexpr auto back_to_back = 4 * ticks_per_microsecond;
  constexpr auto longest_without_a_look = 200 * ticks_per_microsecond;
  const auto now = ticks();
  const bool is_close = now - std::exchange(last_call_, now) < back_to_back;
  if (is_close && now - last_look_ < longest_without_a_look) return false;
  last_look_ = now;
  return true;
}

void followed_streams::update(const worker_channel& channel_of_worker, host_end& end) {
  if (!is_due()) return;
  for (const int number : {STDOUT_FILENO, STDERR_FILENO}) {
    auto& given = given_.at(number == STDOUT_FILENO ? 0 : 1);
    const auto present = file_identity::of(number);
    // If the host has closed the stream, the number may be that of a private descriptor now.
    if (present == given || ::fcntl(number, F_GETFD) != 0 || !channel_of_worker.send_file(number))
      continue;
    const moved_stream moved{number, std::exchange(given, present)};
    end.give(frame_kind::moved_stream, no_call, std::string{plain_body(moved)});
  }
}

}  // namespace bulkhead::internal

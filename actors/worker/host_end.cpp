#include "actors/worker/host_end.hpp"

namespace bulkhead::internal {

void host_end::lend(frame_kind kind, std::string_view body) {
  waiting_frame next{{kind, body}, kind};
  // Only `flush` looks at the worker's position, so that queueing never throws.
  const bool fits = backlog_.empty() && out_.known_room() >= body.size() + cache_line;
  if (!fits || !write(next)) backlog_.push_back(std::move(next));
}

void host_end::give(frame_kind kind, std::string body) {
  if (backlog_.empty() && out_.known_room() >= body.size() + cache_line) return lend(kind, body);
  auto owned = std::make_unique<std::string>(std::move(body));
  backlog_.push_back({{kind, *owned}, kind, std::move(owned)});
}

bool host_end::write(waiting_frame& next) {
  if (!next.frame.write_to(out_)) return false;
  if (next.kind == frame_kind::request || next.kind == frame_kind::construct) ++requests_written_;
  return true;
}

void host_end::flush() {
  while (!backlog_.empty() && write(backlog_.front())) backlog_.pop_front();
  if (out_.publish()) header_.worker_reading.wake();
}

frame* host_end::receive() {
  frame* whole = frames_.read_from(in_);
  if (in_.release()) header_.worker_writing.wake();
  return whole;
}

}  // namespace bulkhead::internal

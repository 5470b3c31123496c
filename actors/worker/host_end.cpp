#include "actors/worker/host_end.hpp"

namespace bulkhead::internal {

void host_end::lend(frame_kind kind, call_id call, std::string_view body) {
  outgoing_frame next{kind, call, body};
  if (!fits_now(body) || !write(next)) backlog_.push_back({next});
}

void host_end::give(frame_kind kind, call_id call, std::string body) {
  if (fits_now(body)) return lend(kind, call, body);
  auto owned = std::make_unique<std::string>(std::move(body));
  backlog_.push_back({{kind, call, *owned}, std::move(owned)});
}

bool host_end::write(outgoing_frame& next) {
  if (!next.write_to(out_)) return false;
  if (next.kind() == frame_kind::request) ++requests_written_;
  return true;
}

void host_end::flush() {
  while (!backlog_.empty() && write(backlog_.front().frame)) backlog_.pop_front();
  if (out_.publish() && header_.worker_reading.wake()) channel_.ring_doorbell();
}

frame* host_end::receive() {
  frame* whole = frames_.read_from(in_);
  if (in_.release()) header_.worker_writing.wake();
  return whole;
}

}  // namespace bulkhead::internal

#include "actors/nodes/multiplexer.hpp"

#include <sys/socket.h>

#include <algorithm>

namespace bulkhead::internal {
namespace {

/// A note waits for at most this much data, beside what the launcher and the network hold.
constexpr std::size_t largest_write = std::size_t{64} << 10U;
constexpr std::size_t most_urgent_bytes = std::size_t{16} << 20U;

void add_sleeper(auto& woken, const multiplexer::lane& which) {
  if (which.hooks && (woken.empty() || woken.back() != which.hooks)) woken.push_back(which.hooks);
}

}  // namespace

void multiplexer::take_in(std::string_view bytes, const listener& hears) {
  sleepers woken;
  while (!bytes.empty()) {
    if (const auto* one = reader_.read_from(bytes)) take_frame(*one, hears, woken);
  }
  flush(std::move(woken));
  const scoped_lock lock{mutex_};
  if (!hears.on_open && urgent_.size() > most_urgent_bytes) {
    throw protocol_error{"it writes but does not read"};
  }
}

void multiplexer::take_frame(const frame& one, const listener& hears, sleepers& woken) {
  if (one.kind < frame_kind::stream_open || one.kind > frame_kind::note) {
    throw protocol_error{"a frame is out of place"};
  }
  if (one.kind == frame_kind::note && one.call == 0) return hears.on_note(one.body);
  if ((one.kind == frame_kind::stream_open || one.kind == frame_kind::stream_close) &&
      !hears.on_open) {
    throw protocol_error{"it sent a frame that only a host sends"};
  }
  std::shared_ptr<lane> which;
  std::shared_ptr<const stream_hooks> hooks;
  {
    const scoped_lock lock{mutex_};
    if (has_ended_) return;
    if (one.kind == frame_kind::stream_open) {
      lanes_[one.call] = std::make_shared<lane>();
      lanes_[one.call]->number = one.call;
    }
    const auto found = lanes_.find(one.call);
    if (found == lanes_.end()) return;  // The frame crossed with the closing.
    which = found->second;
    if (one.kind != frame_kind::stream_open && one.kind != frame_kind::note) {
      return update_lane(which, one, woken);
    }
    hooks = which->hooks;
  }
  if (one.kind == frame_kind::stream_open) return hears.on_open(std::move(which), one.body);
  if (hooks && hooks->on_note) hooks->on_note(one.body);
}

void multiplexer::update_lane(const std::shared_ptr<lane>& which, const frame& one,
                              sleepers& woken) {
  if (one.kind == frame_kind::stream_credit) {
    which->may_send += from_plain_body<std::uint32_t>(one.body);
    if (which->may_send > window) throw protocol_error{"it gave credit for what was not sent"};
    return queue_for_turn(which);
  }
  if (one.kind == frame_kind::stream_data) {
    if (one.body.size() > which->may_receive) throw protocol_error{"it sent more than its credit"};
    which->may_receive -= one.body.size();
    which->inbox += one.body;
    which->has_input = true;
  } else {
    which->has_ended = true;
    which->outbox.clear();
    lanes_.erase(which->number);
  }
  add_sleeper(woken, *which);
}

void multiplexer::end() { end_with({}); }

std::string multiplexer::end_with(std::string_view last_note) {
  std::string rest;
  sleepers woken;
  {
    const scoped_lock lock{mutex_};
    has_ended_ = true;
    rest = writing_.substr(written_) + urgent_;
    for (const auto& [number, one] : std::exchange(lanes_, {})) {
      one->has_ended = true;
      add_sleeper(woken, *one);
    }
    turns_.clear();
    room_.reset();
  }
  flush(std::move(woken));
  append_frame(rest, frame_kind::note, 0, last_note);
  return rest;
}

std::shared_ptr<multiplexer::lane> multiplexer::open(std::string_view purpose) {
  const scoped_lock lock{mutex_};
  if (has_ended_ || seal_) return nullptr;
  auto made = std::make_shared<lane>();
  made->number = ++last_opened_;
  lanes_.emplace(made->number, made);
  append_frame(urgent_, frame_kind::stream_open, made->number, purpose);
  return made;
}

std::shared_ptr<multiplexer::lane> multiplexer::standing_lane() {
  auto made = std::make_shared<lane>();
  made->number = standing;
  const scoped_lock lock{mutex_};
  made->has_ended = has_ended_;
  if (!has_ended_) lanes_.emplace(standing, made);
  return made;
}

void multiplexer::seal(std::string last_note) {
  {
    const scoped_lock lock{mutex_};
    if (!has_work()) append_frame(urgent_, frame_kind::note, 0, last_note);
    seal_ = std::move(last_note);
  }
  flush();
}

void multiplexer::note(call_id stream, std::string_view body, bool now) {
  {
    const scoped_lock lock{mutex_};
    if (!has_ended_) append_frame(urgent_, frame_kind::note, stream, body);
  }
  if (now) flush();
}

void multiplexer::attach(lane& which, stream_hooks hooks) {
  auto kept = std::make_shared<const stream_hooks>(std::move(hooks));
  const scoped_lock lock{mutex_};
  which.hooks = std::move(kept);
}

void multiplexer::send(const std::shared_ptr<lane>& which, std::string bytes) {
  {
    const scoped_lock lock{mutex_};
    if (which->has_ended) return;
    which->unsent += bytes.size();
    which->outbox.push_back(std::move(bytes));
    queue_for_turn(which);
  }
  flush();
}

void multiplexer::take(lane& which, std::string& emptied) {
  {
    const scoped_lock lock{mutex_};
    which.inbox.swap(emptied);
    which.has_input = false;
    which.credit_owed += emptied.size();
    if (which.credit_owed < window / 4 || which.has_ended) return;
    const auto credit = static_cast<std::uint32_t>(std::exchange(which.credit_owed, 0));
    which.may_receive += credit;
    append_frame(urgent_, frame_kind::stream_credit, which.number, plain_body(credit));
  }
  flush();
}

void multiplexer::let_go(lane& which) {
  std::shared_ptr<const stream_hooks> destroyed_after_the_unlock;
  {
    const scoped_lock lock{mutex_};
    destroyed_after_the_unlock.swap(which.hooks);
    const bool is_host = last_opened_ != 0;
    if (!is_host || which.number == standing || which.has_ended.exchange(true)) return;
    which.outbox.clear();
    append_frame(urgent_, frame_kind::stream_close, which.number);
    lanes_.erase(which.number);
    if (seal_ && !has_work()) append_frame(urgent_, frame_kind::note, 0, *seal_);
  }
  flush();
}

void multiplexer::queue_for_turn(const std::shared_ptr<lane>& which) {
  if (which->outbox.empty() || which->may_send == 0) return;
  if (!std::exchange(which->awaits_turn, true)) turns_.push_back(which);
}

void multiplexer::compose(sleepers& woken) {
  writing_.clear();
  writing_.swap(urgent_);
  written_ = 0;
  while (!turns_.empty() && writing_.size() < largest_write) {
    const auto which = std::move(turns_.front());
    turns_.pop_front();
    which->awaits_turn = false;
    if (which->outbox.empty()) continue;
    const std::string_view first = which->outbox.front();
    const auto piece = first.substr(which->sent_of_first, std::min(which->may_send, largest_write));
    append_frame(writing_, frame_kind::stream_data, which->number, piece);
    which->may_send -= piece.size();
    which->sent_of_first += piece.size();
    const auto before = which->unsent.fetch_sub(piece.size());
    if (before > enough_unsent && before - piece.size() <= enough_unsent)
      add_sleeper(woken, *which);
    if (which->sent_of_first == first.size()) {
      which->outbox.pop_front();
      which->sent_of_first = 0;
    }
    queue_for_turn(which);
  }
}

void multiplexer::write_out(sleepers& woken) {
  for (;;) {
    if (written_ == writing_.size()) compose(woken);
    if (writing_.empty()) return room_.reset();
    const auto rest = std::string_view{writing_}.substr(written_);
    const auto count = is_socket_ ? ::send(output_, rest.data(), rest.size(), MSG_NOSIGNAL)
                                  : ::write(output_, rest.data(), rest.size());
    if (count >= 0) {
      written_ += static_cast<std::size_t>(count);
    } else if (errno == ENOTSOCK) {
      is_socket_ = false;
    } else if (errno == EAGAIN) {
      return await_room();
    } else if (errno != EINTR) {
      written_ = writing_.size();  // The peer is gone, as the thread that reads will find.
    }
  }
}

void multiplexer::flush(sleepers woken) {
  {
    const scoped_lock lock{mutex_};
    if (!has_ended_) write_out(woken);
  }
  for (const auto& one : woken) one->wake();
}

/// A descriptor that the reactor watched all the time would wake it for every frame that arrives.
void multiplexer::await_room() {
  const auto go_on = [weak = weak_from_this()](auto&&... /*watch*/) {
    if (const auto self = weak.lock()) self->flush();
  };
  try {
    if (!room_) {
      const int copy = checked(::fcntl(output_, F_DUPFD_CLOEXEC, 0), "copy a descriptor");
      room_ = events_.observe(unique_fd{copy}, go_on);
    }
    room_->await_writable();
  } catch (const std::exception&) {
    retry_ = events_.at(clock::now() + std::chrono::milliseconds{2}, go_on);
  }
}

}  // namespace bulkhead::internal

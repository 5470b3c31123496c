#include "libcore/wire/direct_link.hpp"

namespace bulkhead::internal {

direct_memory::cursor direct_memory::cursor::of(std::uint64_t word) {
  return {word >> 32U & count_mask, static_cast<std::uint32_t>(word)};
}

mailbox_room direct_memory::cursor::since(const cursor& earlier) const {
  return {(messages - earlier.messages) & count_mask, std::uint32_t{bytes - earlier.bytes}};
}

std::uint32_t direct_memory::write(std::uint32_t at, std::string_view bytes) const {
  char* const ring = memory_.data() + header_size;
  const auto before_end = bytes.copy(ring + at % capacity, capacity - at % capacity);
  if (before_end < bytes.size()) bytes.copy(ring, capacity, before_end);
  return at + static_cast<std::uint32_t>(bytes.size());
}

std::uint32_t direct_memory::read(std::uint32_t at, void* into, std::size_t size) const {
  const char* const ring = memory_.data() + header_size;
  const auto before_end = std::min(size, capacity - at % capacity);
  std::memcpy(into, ring + at % capacity, before_end);
  if (before_end < size)
    std::memcpy(static_cast<char*>(into) + before_end, ring, size - before_end);
  return at + static_cast<std::uint32_t>(size);
}

direct_record direct_memory::record_at(const cursor& from, std::size_t available) const {
  direct_record record;
  read(from.bytes, &record, sizeof record);
  if (available > capacity || record.total_size() > available) {
    throw protocol_error{"its direct link is corrupted"};
  }
  record.deadline = std::max(record.deadline, time_point{});
  return record;
}

void direct_memory::copy_out(cursor& from, direct_message& into) const {
  into.index = from.messages++;
  into.trace.resize(into.record.trace_size);
  into.argument.resize(into.record.argument_size);
  from.bytes += sizeof(direct_record);
  from.bytes = read(from.bytes, into.trace.data(), into.trace.size());
  from.bytes = read(from.bytes, into.argument.data(), into.argument.size());
}

mailbox_room direct_memory::waiting() const {
  const auto taken = cursor::of(header().taken);
  return cursor::of(header().posted).since(taken);
}

std::vector<direct_message> direct_memory::recover() const {
  std::vector<direct_message> found;
  const auto end = cursor::of(header().posted);
  try {
    for (auto next = cursor::of(header().taken); next.bytes != end.bytes;) {
      direct_message one{record_at(next, end.since(next).bytes)};
      copy_out(next, one);
      if (header().claims.mark(one.index, claim::moved) == claim::withdrawn) continue;
      found.push_back(std::move(one));
    }
  } catch (const protocol_error&) {
    // The rest is lost. Its calls are failed as ones that may have begun.
  }
  return found;
}

void direct_end::ask_for_ring(ring_request& request) {
  constexpr unsigned most_unread_rings = 16;
  if (request.is_raised()) return;
  if (++rings_asked_ % most_unread_rings == 0) {
    doorbell_mail ignored;
    read_doorbell(socket(), ignored);
  }
  request.raise();
}

mailbox_room direct_sender::look_at_receiver() {
  taken_ = direct_memory::cursor::of(header_.taken);
  return posted_.since(taken_);
}

bool direct_sender::has_room_for(const direct_record& record) {
  const auto fits_beside = [&](const mailbox_room& waiting) {
    return waiting.messages < allowance_.messages &&
           waiting.bytes + record.total_size() <= allowance_.bytes;
  };
  return fits_beside(posted_.since(taken_)) || fits_beside(look_at_receiver());
}

bool direct_sender::is_half_empty() {
  const auto waiting = look_at_receiver();
  return waiting.messages <= allowance_.messages / 2 && waiting.bytes <= allowance_.bytes / 2;
}

std::optional<std::uint64_t> direct_sender::post(const direct_record& record,
                                                 std::string_view trace,
                                                 std::string_view argument) {
  auto next = posted_;
  next.bytes = memory_.write(next.bytes, plain_body(record));
  next.bytes = memory_.write(memory_.write(next.bytes, trace), argument);
  ++next.messages;
  auto expected = posted_.word();
  if (!header_.posted.compare_exchange_strong(expected, next.word())) return std::nullopt;
  if (header_.receiver_sleeps.take()) ring_doorbell(socket());
  return std::exchange(posted_, next).messages;
}

frame* direct_sender::receive() {
  // A frame may lie across the end of the ring, in which case it takes two reads.
  while (replies_.available() > 0) {
    frame* whole = frames_.read_from(replies_);
    replies_.release();
    if (whole != nullptr) return whole;
  }
  return nullptr;
}

void direct_receiver::look_at_sender() {
  if (is_sealed_) return;
  seen_posted_ = header_.posted;
  posted_ = direct_memory::cursor::of(seen_posted_);
}

stamp direct_receiver::peek() {
  if (!next_) {
    if (posted_.bytes == taken_.bytes) look_at_sender();
    if (posted_.bytes == taken_.bytes) return 0;
    next_ = memory_.record_at(taken_, posted_.since(taken_).bytes);
  }
  return std::max(next_->stamp, earliest_credible_);
}

bool direct_receiver::take(direct_message& into) {
  into.record = *std::exchange(next_, std::nullopt);
  memory_.copy_out(taken_, into);
  const bool is_orphaned = into.record.call != no_call && header_.sender_is_gone != 0;
  const auto earlier = header_.claims.mark(into.index, claim::begun);
  if (taken_.bytes - lap_start_ >= direct_memory::capacity) {
    lap_start_ = taken_.bytes;
    earliest_credible_ = std::exchange(lap_began_, stamp_of(clock::now()));
  }
  header_.taken = taken_.word();
  if (header_.sender_wants_room.is_raised()) {
    look_at_sender();
    const auto left = posted_.since(taken_);
    const bool has_room =
        left.messages <= allowance_.messages / 2 && left.bytes <= allowance_.bytes / 2;
    if (has_room && header_.sender_wants_room.take()) ring_doorbell(socket());
  }
  return earlier != claim::withdrawn && !is_orphaned;
}

bool direct_receiver::answer(frame_kind kind, call_id call, std::string_view body, bool is_fenced) {
  const auto size = (is_fenced ? 2 : 1) * sizeof(envelope) + body.size();
  if (replies_.room(size) < size) return false;
  if (is_fenced) outgoing_frame{frame_kind::fence, number, {}}.write_to(replies_);
  outgoing_frame{kind, call, body}.write_to(replies_);
  replies_.publish();
  if (header_.sender_sleeps.take()) ring_doorbell(socket());
  return true;
}

void direct_receiver::note_sealed() {
  look_at_sender();
  is_sealed_ = true;
}

}  // namespace bulkhead::internal

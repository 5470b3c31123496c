#include "libcore/wire/frame.hpp"

#include <sys/mman.h>

#include <bit>

namespace bulkhead::internal {
namespace {

/// Faulting in a large buffer page by page costs several times as much as filling it.
void prefer_huge_pages(std::string& buffer) {
  constexpr std::size_t huge_page = std::size_t{2} << 20U;
  if (buffer.capacity() < 4 * huge_page) return;
  const auto skipped = huge_page - std::bit_cast<std::uintptr_t>(buffer.data()) % huge_page;
  ::madvise(buffer.data() + skipped, (buffer.capacity() - skipped) / huge_page * huge_page,
            MADV_HUGEPAGE);
}

}  // namespace

static_assert(sizeof(envelope) == 16);

/// `take(most)` gives the next bytes, at most that many.
frame* frame_reader::read(auto take) {
  while (envelope_bytes_ < sizeof envelope_) {
    const auto piece = take(sizeof envelope_ - envelope_bytes_);
    if (piece.empty()) return nullptr;
    std::memcpy(reinterpret_cast<char*>(&envelope_) + envelope_bytes_, piece.data(), piece.size());
    envelope_bytes_ += piece.size();
    if (envelope_bytes_ == sizeof envelope_) begin_body();
  }
  if (frame_.body.size() < envelope_.size) {
    frame_.body.append(take(envelope_.size - frame_.body.size()));
    if (frame_.body.size() < envelope_.size) return nullptr;
  }
  envelope_bytes_ = 0;
  return &frame_;
}

frame* frame_reader::read_from(ring_reader& ring) {
  // One piece at a time, so that the caller can hand space back while a large frame arrives.
  return read([&](std::size_t most) { return ring.take(std::min(most, ring_capacity / 4)); });
}

frame* frame_reader::read_from(std::string_view& bytes) {
  return read([&](std::size_t most) {
    const auto piece = bytes.substr(0, most);
    bytes.remove_prefix(piece.size());
    return piece;
  });
}

void frame_reader::begin_body() {
  const std::size_t size = envelope_.size;
  if (size > largest_) {
    throw protocol_error{"a frame of " + std::to_string(size) +
                         " bytes is past the message size limit"};
  }
  frame_.kind = envelope_.kind;
  frame_.call = envelope_.call;
  frame_.body.clear();
  if (frame_.body.capacity() > ring_capacity) frame_.body.shrink_to_fit();
  if (size <= frame_.body.capacity()) return;
  frame_.body.reserve(size);  // Address space only, until the bytes really come.
  prefer_huge_pages(frame_.body);
}

}  // namespace bulkhead::internal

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

frame* frame_reader::read_from(ring_reader& ring) {
  while (header_size_ < header_.size()) {
    const auto piece = ring.take(header_.size() - header_size_);
    if (piece.empty()) return nullptr;
    std::memcpy(&header_[header_size_], piece.data(), piece.size());
    header_size_ += piece.size();
    if (header_size_ == header_.size()) begin_body();
  }
  // One piece at a time, so that the caller can hand space back while a large frame arrives.
  if (frame_.body.size() < body_size_) {
    frame_.body.append(ring.take(std::min(body_size_ - frame_.body.size(), ring_capacity / 4)));
    if (frame_.body.size() < body_size_) return nullptr;
  }
  header_size_ = 0;
  return &frame_;
}

void frame_reader::begin_body() {
  const auto header = std::bit_cast<std::uint64_t>(header_);
  frame_.kind = static_cast<frame_kind>(header & 0xffU);
  body_size_ = header >> 8U;
  if (body_size_ > largest_) {
    throw protocol_error{"a frame of " + std::to_string(body_size_) +
                         " bytes is past the message size limit"};
  }
  frame_.body.clear();
  if (frame_.body.capacity() > ring_capacity) frame_.body.shrink_to_fit();
  if (body_size_ <= frame_.body.capacity()) return;
  frame_.body.reserve(body_size_);  // Address space only, until the bytes really come.
  prefer_huge_pages(frame_.body);
}

}  // namespace bulkhead::internal

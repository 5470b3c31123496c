#pragma once

#include <algorithm>
#include <string>

#include "tools/common/line_reader.hpp"

/// `contents`, which must outlive it, arriving up to `piece` bytes at a time.
inline bulkhead::tools::byte_source in_pieces(const std::string& contents, std::size_t piece) {
  return [&contents, piece, at = std::size_t{0}](std::span<char> buffer) mutable {
    const auto size = contents.copy(buffer.data(), std::min(piece, buffer.size()), at);
    at += size;
    return size;
  };
}

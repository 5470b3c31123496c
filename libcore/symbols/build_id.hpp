#pragma once

#include <link.h>

#include <span>
#include <string>
#include <string_view>

namespace bulkhead::internal {

/// The bytes that identify a module loaded at `bias`; none if it was linked without. Safe in a
/// signal handler.
inline std::string_view build_id_in(std::span<const ElfW(Phdr)> segments, ElfW(Addr) bias) {
  for (const auto& segment : segments) {
    if (segment.p_type != PT_NOTE) continue;
    const std::size_t step = segment.p_align == 8 ? 8 : 4;
    const auto aligned = [step](std::size_t size) { return (size + step - 1) / step * step; };
    std::string_view rest{reinterpret_cast<const char*>(bias + segment.p_vaddr), segment.p_memsz};
    while (rest.size() >= sizeof(ElfW(Nhdr))) {
      const auto& note = *reinterpret_cast<const ElfW(Nhdr)*>(rest.data());
      const auto contents = aligned(sizeof note + note.n_namesz);
      const auto next = aligned(contents + note.n_descsz);
      if (next > rest.size()) break;
      if (note.n_type == NT_GNU_BUILD_ID && rest.substr(sizeof note).starts_with("GNU")) {
        return rest.substr(contents, note.n_descsz);
      }
      rest.remove_prefix(next);
    }
  }
  return {};
}

inline std::string in_hexadecimal(std::string_view bytes) {
  constexpr std::string_view digits = "0123456789abcdef";
  std::string text;
  for (const char byte : bytes) {
    const auto value = static_cast<unsigned char>(byte);
    text += {digits[value / 16], digits[value % 16]};
  }
  return text;
}

}  // namespace bulkhead::internal

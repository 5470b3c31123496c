#include "libcore/symbols/debug_link.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <filesystem>
#include <memory>
#include <vector>

#include <boost/crc.hpp>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

/// Beside the module, in `.debug` there, and in the system's folder under each end of its path.
std::vector<std::filesystem::path> places_for_link(const std::filesystem::path& module,
                                                   const char* link) {
  std::error_code gone;
  std::vector<std::filesystem::path> places;
  for (const auto& path : {module, std::filesystem::canonical(module, gone)}) {
    if (path.empty()) continue;
    const auto name = link != nullptr ? link : path.filename().string() + ".debug";
    const auto folder = path.parent_path();
    places.insert(places.end(), {folder / name, folder / ".debug" / name});
    const auto whole = (folder / name).string();
    for (auto at = whole.find('/'); at != whole.npos; at = whole.find('/', at + 1)) {
      places.emplace_back("/usr/lib/debug" + whole.substr(at));
    }
  }
  return places;
}

bool has_checksum(int file, GElf_Word checksum) {
  boost::crc_32_type sum;
  std::array<char, 16384> block{};
  for (off_t at = 0;;) {
    const auto size = ::pread(file, block.data(), block.size(), at);
    if (size <= 0) return size == 0 && sum.checksum() == checksum;
    sum.process_bytes(block.data(), static_cast<std::size_t>(size));
    at += size;
  }
}

bool has_build_id(const libdw& dw, int file, std::string_view wanted) {
  const Dwfl_Callbacks no_search{};
  const std::unique_ptr<Dwfl, void (*)(Dwfl*)> session{dw.dwfl_begin(&no_search), dw.dwfl_end};
  unique_fd copy{::fcntl(file, F_DUPFD_CLOEXEC, 0)};
  if (!session || !copy) return false;
  auto* module = dw.dwfl_report_elf(session.get(), "", "", copy.get(), 0, true);
  if (module == nullptr) return false;
  copy.release();
  return build_id_of(dw, module) == wanted;
}

}  // namespace

std::string_view build_id_of(const libdw& dw, Dwfl_Module* module) {
  const unsigned char* bytes = nullptr;
  GElf_Addr ignored = 0;
  const int size = std::max(dw.dwfl_module_build_id(module, &bytes, &ignored), 0);
  return {reinterpret_cast<const char*>(bytes), static_cast<std::size_t>(size)};
}

int find_local_debug_file(Dwfl_Module* module, void** user_data, const char* name, Dwarf_Addr base,
                          const char* path, const char* link, GElf_Word checksum, char** found) {
  const auto& dw = *libdw::get();
  const int by_id =
      dw.dwfl_build_id_find_debuginfo(module, user_data, name, base, path, link, checksum, found);
  // A link without a checksum is to the file that dwz shares out, which libdw follows by itself.
  if (by_id >= 0 || path == nullptr || (link != nullptr && checksum == 0)) return by_id;
  const auto id = build_id_of(dw, module);
  for (const auto& place : places_for_link(path, link)) {
    // A link may give the module's own name, for a file in another folder.
    std::error_code missing;
    if (!is_regular_file(place, missing) || equivalent(place, path, missing)) continue;
    unique_fd file{::open(place.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
    if (id.empty() ? !has_checksum(file.get(), checksum) : !has_build_id(dw, file.get(), id))
      continue;
    *found = ::strdup(place.c_str());
    return file.release();
  }
  return -1;
}

}  // namespace bulkhead::internal

#include "actors/nodes/bundle.hpp"

#include <link.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <span>
#include <sstream>

#include <boost/crc.hpp>

#include "libcore/process/launch.hpp"
#include "libcore/process/own_program.hpp"

namespace bulkhead::internal {
namespace {

/// Calls `visit` with each piece of the file, and returns its size.
std::size_t for_each_piece(int file, const auto& visit) {
  std::string piece(std::size_t{64} << 10U, '\0');
  for (std::size_t size = 0;;) {
    const auto count =
        checked(uninterrupted([&] {
                  return ::pread(file, piece.data(), piece.size(), static_cast<off_t>(size));
                }),
                "read the program");
    if (count == 0) return size;
    visit(std::string_view{piece.data(), static_cast<std::size_t>(count)});
    size += static_cast<std::size_t>(count);
  }
}

/// POSIX's: the CRC covers the length too.
std::string checksum_of(int file) {
  boost::crc_optimal<32, 0x04C11DB7, 0, 0xFFFFFFFF, false, false> crc;
  const auto size = for_each_piece(
      file, [&](std::string_view piece) { crc.process_bytes(piece.data(), piece.size()); });
  for (auto rest = size; rest > 0; rest >>= 8U) crc.process_byte(rest & 0xffU);
  return std::to_string(crc.checksum()) + ' ' + std::to_string(size);
}

bool is_part_of_the_c_library(std::string_view name) {
  static constexpr std::array<std::string_view, 11> stems{
      "ld-",      "ld64.",    "linux-",     "libc.so",       "libm.so",     "libmvec.so",
      "libdl.so", "librt.so", "libutil.so", "libpthread.so", "libresolv.so"};
  return std::ranges::any_of(stems, [&](auto stem) { return name.starts_with(stem); });
}

struct loaded_objects {
  std::string loader;
  std::vector<std::string> paths;
};

loaded_objects loaded_here() {
  loaded_objects found;
  const auto visit = [](dl_phdr_info* object, std::size_t, void* into) {
    auto& all = *static_cast<loaded_objects*>(into);
    for (const auto& header : std::span{object->dlpi_phdr, object->dlpi_phnum}) {
      if (header.p_type != PT_INTERP || !all.loader.empty()) continue;
      // NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as numbers.
      all.loader = reinterpret_cast<const char*>(object->dlpi_addr + header.p_vaddr);
    }
    if (*object->dlpi_name != '\0') all.paths.emplace_back(object->dlpi_name);
    return 0;
  };
  ::dl_iterate_phdr(visit, &found);
  return found;
}

/// From lines such as "libz.so.1 => /lib/libz.so.1 (0x7f00)".
loaded_objects needed_by(const std::string& program, const std::string& loader) {
  const auto listed = loader.empty() ? program_output{} : output_of({loader, "--list", program});
  if (!listed.succeeded) return {};
  loaded_objects found{loader, {}};
  std::istringstream lines{listed.text};
  for (std::string line; std::getline(lines, line);) {
    const auto start = line.find(" => ");
    if (start == std::string::npos) continue;
    found.paths.push_back(line.substr(start + 4, line.rfind(" (") - start - 4));
  }
  return found;
}

}  // namespace

std::string content_hash(int file) {
  std::size_t hash = 0;
  const auto size = for_each_piece(file, [&](std::string_view piece) {
    hash = hash * 0x100000001b3U + std::hash<std::string_view>{}(piece);
  });
  std::ostringstream text;
  text << std::hex << hash << '-' << size;
  return text.str();
}

const bundled_file::contents& bundled_file::read() const {
  const scoped_lock lock{mutex_};
  if (contents_) return *contents_;
  unique_fd file{checked(::open(source_.c_str(), O_RDONLY | O_CLOEXEC), "read " + path)};
  const auto size = static_cast<std::size_t>(status_of(file.get()).st_size);
  contents found{{}, size, content_hash(file.get()), checksum_of(file.get())};
  found.file = std::move(file);
  contents_ = std::make_unique<const contents>(std::move(found));
  return *contents_;
}

bool bundled_file::belongs_to_system() const {
  const bool is_ours = name.starts_with("libbulkhead");
  return !is_ours && (path.starts_with("/lib") || path.starts_with("/usr/lib"));
}

std::shared_ptr<const bundle> bundle::of(const std::string& worker_program) {
  namespace fs = std::filesystem;
  auto objects = loaded_here();
  if (!worker_program.empty()) objects = needed_by(worker_program, objects.loader);
  const auto source = worker_program.empty() ? own_program().program : worker_program;
  std::error_code error;
  auto path = fs::canonical(source, error);
  // It is missing, or has been removed.
  if (error)
    path = fs::absolute(worker_program.empty() ? program_invocation_short_name : source, error);

  auto made = std::make_shared<bundle>();
  made->program = std::make_unique<bundled_file>(path.filename(), path, source);
  made->loader = std::move(objects.loader);
  for (const auto& one : objects.paths) {
    const auto whole = fs::absolute(one, error);
    if (is_part_of_the_c_library(whole.filename().native())) continue;
    made->libraries.push_back(std::make_unique<bundled_file>(whole.filename(), whole, whole));
  }
  return made;
}

}  // namespace bulkhead::internal

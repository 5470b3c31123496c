#include "libcore/process/own_program.hpp"

#include <dlfcn.h>
#include <link.h>
#include <sys/auxv.h>

#include <algorithm>
#include <filesystem>
#include <span>
#include <sstream>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

/// Still this very program after its file was replaced or removed.
constexpr const char* running_executable = "/proc/self/exe";

/// The kernel then loaded no interpreter, although the program asks for one.
bool was_started_through_loader() {
  if (::getauxval(AT_BASE) != 0) return false;
  const auto program_wants_one = [](dl_phdr_info* first, std::size_t, void*) {
    const std::span headers{first->dlpi_phdr, first->dlpi_phnum};
    return std::ranges::count(headers, ElfW(Word){PT_INTERP}, &ElfW(Phdr)::p_type) > 0 ? 1 : -1;
  };
  return ::dl_iterate_phdr(program_wants_one, nullptr) > 0;
}

/// Anchors the relative paths in a list. The loader expands those that start with `$` itself. An
/// empty entry stays: to --inhibit-rpath, it names the program.
std::string anchored(const std::string& paths) {
  std::string all;
  std::istringstream list{paths};
  for (std::string path; std::getline(list, path, ':');) {
    std::error_code error;
    const auto whole = std::filesystem::absolute(path, error);
    all += (error || path.starts_with('$') ? path : whole.string()) + ':';
  }
  if (!all.empty()) all.pop_back();
  return all;
}

/// Repeats `ld.so [OPTION...] PROGRAM`, since the options may be what finds its libraries.
invocation through_loader() {
  std::istringstream line{read_file("/proc/self/cmdline").value_or("")};
  const auto next = [&] {
    std::string word;
    std::getline(line, word, '\0');
    return word;
  };
  std::vector words{next()};
  auto word = next();
  for (; word.starts_with("--"); word = next()) {
    words.push_back(word);
    if (word == "--inhibit-cache") continue;
    const auto value = next();
    const bool has_paths =
        word == "--library-path" || (word != "--argv0" && value.find('/') != std::string::npos);
    words.push_back(has_paths ? anchored(value) : value);
  }
  std::error_code ignored;
  const std::string program = std::filesystem::absolute(word, ignored);
  words.insert(words.end(), {"--argv0", program_invocation_name, program});
  return {program, running_executable, std::move(words)};
}

/// Valgrind shows the program to whoever opens or reads the link, but would execute itself.
std::string true_executable() {
  const unique_fd opened{::open(running_executable, O_RDONLY | O_CLOEXEC)};
  struct stat shown{};
  struct stat real{};
  if (::fstat(opened.get(), &shown) != 0 || ::stat(running_executable, &real) != 0 ||
      (shown.st_dev == real.st_dev && shown.st_ino == real.st_ino)) {
    return running_executable;
  }
  std::error_code error;
  const auto path = std::filesystem::read_symlink(running_executable, error);
  return error ? running_executable : path.string();
}

invocation directly() {
  const auto file = true_executable();
  return {file, file, {program_invocation_name}};
}

}  // namespace

const invocation& own_program() {
  // Never destroyed: a static runtime may start its helpers while the program exits.
  static const auto& found =
      *new invocation{was_started_through_loader() ? through_loader() : directly()};
  return found;
}

std::optional<std::string> enclosing_plugin() {
#ifndef bulkhead_EXPORTS  // CMake defines it for the shared library.
  static const char somewhere_in_this_copy = 0;
  Dl_info ignored{};
  void* found = nullptr;
  if (::dladdr1(&somewhere_in_this_copy, &ignored, &found, RTLD_DL_LINKMAP) != 0) {
    // The program itself is the first in the loader's list.
    const auto* object = static_cast<const link_map*>(found);
    if (object->l_prev != nullptr) return object->l_name;
  }
#endif
  return std::nullopt;
}

}  // namespace bulkhead::internal

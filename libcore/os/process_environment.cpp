#include "libcore/os/process_environment.hpp"

#include <sys/stat.h>

#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {
namespace {

/// From /proc, because `umask(2)` cannot read the mask without changing it for every thread.
mode_t current_umask() {
  const auto status = read_file("/proc/thread-self/status");
  if (!status) throw_errno("read /proc/thread-self/status");
  const auto at = status->find("\nUmask:");
  if (at == std::string::npos) {
    // As under gVisor. For a moment, other threads make their files more private than they meant.
    static mutex one_at_a_time;
    const scoped_lock lock{one_at_a_time};
    const mode_t mask = ::umask(S_IRWXG | S_IRWXO);
    ::umask(mask);
    return mask;
  }
  return static_cast<mode_t>(std::strtoul(status->c_str() + at + 7, nullptr, 8));
}

/// Unlike ".", this opens even a directory that we may not search.
constexpr const char* own_directory = "/proc/thread-self/cwd";

void open_directory(process_environment& into, const char* path, const char* purpose) {
  into.directory = open_file(path, O_PATH | O_DIRECTORY, purpose);
  struct stat status{};
  checked(::fstat(into.directory.get(), &status), "examine the working directory");
  into.id.directory_device = status.st_dev;
  into.id.directory_inode = status.st_ino;
}

std::shared_ptr<process_environment> present_with(std::string environment, mode_t umask) {
  reserve_standard_streams();
  auto now = std::make_shared<process_environment>();
  now->id.variables = std::move(environment);
  open_directory(*now, own_directory, "open the working directory");
  now->id.umask = umask;
  now->id.user = ::geteuid();
  now->id.group = ::getegid();
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    now->streams.at(stream) = copy_descriptor(stream, "copy a standard stream");
  }
  return now;
}

}  // namespace

std::string current_environment() {
  std::string all;
  for (char** entry = ::environ; entry != nullptr && *entry != nullptr; ++entry) {
    all.append(*entry, std::strlen(*entry) + 1);
  }
  return all;
}

std::vector<char*> entries_of(const std::string& environment) {
  std::vector<char*> entries;
  for (std::size_t at = 0; at < environment.size(); at += std::strlen(&environment[at]) + 1) {
    entries.push_back(const_cast<char*>(&environment[at]));
  }
  entries.push_back(nullptr);
  return entries;
}

std::vector<char*> pointers_to(const std::vector<std::string>& words, const char* extra_word) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 2);
  for (const auto& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.insert(pointers.end(), {const_cast<char*>(extra_word), nullptr});
  return pointers;
}

process_environment::note process_environment::note::take() {
  note now{{.variables = current_environment(), .umask = current_umask()}, {}};
  struct stat status{};
  checked(::stat(own_directory, &status), "examine the working directory");
  now.id.directory_device = status.st_dev;
  now.id.directory_inode = status.st_ino;
  std::error_code nameless;
  now.directory = std::filesystem::current_path(nameless);
  return now;
}

std::shared_ptr<process_environment> process_environment::capture() {
  return present_with(current_environment(), current_umask());
}

std::shared_ptr<process_environment> process_environment::recall(const note& earlier) {
  auto then = present_with(earlier.id.variables, earlier.id.umask);
  if (then->id.directory_device != earlier.id.directory_device ||
      then->id.directory_inode != earlier.id.directory_inode) {
    const auto purpose = "open '" + earlier.directory + "', where it was submitted";
    open_directory(*then, earlier.directory.c_str(), purpose.c_str());
  }
  return then;
}

void adopt_environment(int environment_file, int directory, mode_t umask) {
  // Never destroyed: a worker's exit handlers may still read the environment.
  static auto& text = *new std::string;
  static auto& entries = *new std::vector<char*>;
  auto contents = read_all(environment_file);
  if (!contents) throw_errno("read the host's environment");
  text = std::move(*contents);
  entries = entries_of(text);
  ::environ = entries.data();
  ::umask(umask);

  struct stat wanted{};
  struct stat here{};
  const bool there_already = ::fstat(directory, &wanted) == 0 &&
                             ::stat("/proc/self/cwd", &here) == 0 && wanted.st_dev == here.st_dev &&
                             wanted.st_ino == here.st_ino;
  if (!there_already) checked(::fchdir(directory), "enter the host's working directory");
}

}  // namespace bulkhead::internal

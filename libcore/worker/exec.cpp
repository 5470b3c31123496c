#include "libcore/worker/exec.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>

#include <bulkhead/units.hpp>

#include "libcore/confine/confine.hpp"
#include "libcore/jobserver/make_flags.hpp"
#include "libcore/os/file.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/process/memory.hpp"
#include "libcore/slots/slot_table.hpp"

namespace bulkhead::internal {
namespace {

bool has_nul(const std::string& text) { return text.find('\0') != std::string::npos; }

bool is_looked_up(const std::string& name) {
  return !name.empty() && name.find('/') == std::string::npos;
}

/// The first executable match in `PATH`; failing that, a match whose `exec` will say what is wrong.
std::string locate(const std::string& name) {
  if (!is_looked_up(name)) return name;
  std::string not_executable;
  for (const auto& candidate : candidates_for(name, std::getenv("PATH"))) {
    struct stat status{};
    if (::stat(candidate.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) continue;
    if (::access(candidate.c_str(), X_OK) == 0) return candidate;
    if (not_executable.empty()) not_executable = candidate;
  }
  return not_executable;
}

void set_variable(const char* name, const std::string& value) {
  if (::setenv(name, value.c_str(), 1) != 0) throw_errno(std::string{"set '"} + name + "'");
}

/// Leaves `errno` as it was.
bool is_text(const std::string& path) {
  const int error = errno;
  std::array<char, 256> start{};
  const unique_fd file{::open(path.c_str(), O_RDONLY | O_CLOEXEC)};
  const auto size = std::max<ssize_t>(::read(file.get(), start.data(), start.size()), 0);
  const std::string_view text{start.data(), static_cast<std::size_t>(size)};
  errno = error;
  return text.substr(0, text.find('\n')).find('\0') == std::string_view::npos;
}

/// Whether a program's file has the word that any client of a jobserver's fifo has to look for.
bool knows_fifos(const std::string& path) {
  // Build tools are small, and reading a large program would slow the start of every job.
  constexpr std::size_t most_read = 4_MiB;
  constexpr std::string_view word = "fifo:";
  const unique_fd file{::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC)};
  std::array<char, 32768> block{};
  for (std::size_t at = 0; at < most_read; at += block.size() - word.size()) {
    const auto size = ::pread(file.get(), block.data(), block.size(), static_cast<off_t>(at));
    if (size <= 0) break;
    if (::memmem(block.data(), static_cast<std::size_t>(size), word.data(), word.size()) != nullptr)
      return true;
  }
  return false;
}

/// Whether `program`, or a ninja that it finds in `PATH`, can join a jobserver through a path.
bool may_reach_fifo_client(const std::string& program) {
  const auto can_join = [](const char* name) {
    const auto ninja = locate(name);
    // A script that wraps ninja does not show which release it starts.
    return !ninja.empty() && (is_text(ninja) || knows_fifos(ninja));
  };
  return can_join("ninja") || can_join("ninja-build") || knows_fifos(program);
}

void note_start(channel_header& header) {
  // The wall clock first, so that all the CPU time that is left lies within the wall time.
  header.executed_at = clock::now().time_since_epoch().count();
  const auto spent = process_totals::of({RUSAGE_SELF});
  header.set_up_cpu = (spent.user + spent.system).count();
  header.set_up_system_cpu = spent.system.count();
}

}  // namespace

bool has_stray_bytes(const command& job) {
  const auto is_wrong = [](const auto& variable) {
    return has_nul(variable.first) || has_nul(variable.second) ||
           variable.first.find('=') != std::string::npos;
  };
  return std::ranges::any_of(job.argv, has_nul) || has_nul(job.directory.native()) ||
         std::ranges::any_of(job.environment, is_wrong);
}

std::optional<std::string> excess_of_input(const command& job) {
  if (job.input.size() <= longest_file()) return std::nullopt;
  return "the command's input of " + format_size(job.input.size()) +
         " is held as a file in memory, and `ulimit -f` allows " + format_size(longest_file()) +
         "; raise that limit, or give each command less";
}

std::map<std::string, std::string> variables_for(const command& job, const launch_order& launch) {
  auto all = job.environment;
  if (!launch.slot_offer.empty()) all.emplace(slot_table::variable, launch.slot_offer);
  if (const auto& cap = launch.options.memory) all.emplace("BULKHEAD_MEMORY", std::to_string(*cap));
  return all;
}

std::vector<std::string> candidates_for(const std::string& name, const char* path) {
  if (!is_looked_up(name)) return {name};
  std::vector<std::string> files;
  for (std::string_view rest = path != nullptr ? path : "/usr/local/bin:/usr/bin:/bin";;) {
    const auto directory = rest.substr(0, rest.find(':'));
    files.push_back(std::string{directory.empty() ? "." : directory} + '/' + name);
    if (directory.size() == rest.size()) return files;
    rest.remove_prefix(directory.size() + 1);
  }
}

std::string prepare_exec(const command& job, const launch_order& launch) {
  if (!job.input.empty() && !detail::shares_terminal(job.streams)) {
    checked(::dup2(memory_file(job.input).get(), STDIN_FILENO), "set up the standard input");
  }
  if (!job.directory.empty()) {
    if (::chdir(job.directory.c_str()) != 0) throw_errno("enter " + job.directory.string());
    set_variable("PWD", std::filesystem::current_path());
  }
  for (const auto& [name, value] : variables_for(job, launch)) set_variable(name.c_str(), value);
  return locate(job.argv.front());
}

void pass_jobserver(const launch_order& launch, const std::string& program,
                    std::map<int, int>& files) {
  const auto pass = [&](int mode) {
    int number = STDERR_FILENO + 1;
    while (files.contains(number)) ++number;
    files.emplace(number, checked(::open(launch.jobserver.c_str(), mode), "open the jobserver"));
    return std::to_string(number);
  };
  auto address = pass(O_RDONLY);
  address += ',' + pass(O_WRONLY);
  const char* const outer = std::getenv("MAKEFLAGS");
  const std::string inherited = outer != nullptr ? outer : "";
  const auto flags = with_jobserver(inherited, {address, launch.jobserver_jobs});
  // Every make takes descriptors, and ninja takes only a path. Some other clients read the last
  // address and know no path, so it is added only where a tool may need it. A confined command
  // could not open it.
  const bool adds_path =
      !launch.options.confine && (names_a_fifo(inherited) || may_reach_fifo_client(program));
  set_variable("MAKEFLAGS", adds_path ? with_second_address(flags, launch.jobserver) : flags);
  // Cargo prefers this variable, and hands the address that it took to the makes of build scripts.
  ::unsetenv("CARGO_MAKEFLAGS");
  if (adds_path)
    set_variable("CARGO_MAKEFLAGS", with_jobserver({}, {address, launch.jobserver_jobs}));
}

failure execute(const std::string& program, std::vector<std::string>& argv,
                channel_header& header) {
  auto arguments = pointers_to(argv);
  note_start(header);
  ::execv(program.c_str(), arguments.data());
  if (errno == ENOEXEC && is_text(program)) {
    // As execvp does for a script with no #! line.
    arguments.front() = const_cast<char*>(program.c_str());
    arguments.insert(arguments.begin(), const_cast<char*>("/bin/sh"));
    ::execv(arguments.front(), arguments.data());
  }

  const int error = errno;
  std::string why = std::strerror(error);
  if (error == ENOENT) {
    why = ::access(program.c_str(), F_OK) == 0 ? "its interpreter was not found; check its #! line"
                                               : "not found; check the name and PATH";
  }
  if (error == EACCES && is_confined() && ::access(program.c_str(), X_OK) == 0) {
    why += "; if it is a script, allow the confined job to read its interpreter";
  }
  if (error == ENOEXEC) why += "; it is neither a script nor a program for this machine";
  return {.kind = failure_kind::start_failed,
          .message = "cannot run '" + argv.front() + "': " + why,
          .exit_code = error == ENOENT || error == ENOTDIR ? 127 : 126};
}

}  // namespace bulkhead::internal

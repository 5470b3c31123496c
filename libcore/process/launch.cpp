// The only file that uses Boost.Process.

#include "libcore/process/launch.hpp"

#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <sstream>
#include <vector>

// Spares users a library to link. No compiled part of Boost.Process that is used here takes a path.
#ifndef BOOST_PROCESS_USE_STD_FS
#define BOOST_PROCESS_USE_STD_FS 1
#endif

// Boost.Process 1.81 uses the first two without including them.
// clang-format off
#include <boost/optional.hpp>
#include <boost/type_traits.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/process/v2/process.hpp>
#include <boost/process/v2/posix/vfork_launcher.hpp>
// clang-format on

#include "libcore/os/process_environment.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/process/own_program.hpp"
#include "libcore/process/tree.hpp"

namespace bulkhead::internal {
namespace {

namespace process = boost::process::v2;
using boost::system::error_code;

/// Only makes system calls. False, with `errno` set, if one fails.
bool keep_only_control_and_stderr(int control) {
  if (::dup2(control, control_descriptor) < 0 || ::fcntl(control_descriptor, F_SETFD, 0) != 0) {
    return false;
  }
  // The launcher would leave them all open where `close_range` is missing.
  close_descriptors(control_descriptor + 1);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, reserved_descriptor}) {
    ::close(stream);
    ::open("/dev/null", O_RDWR);
  }
  return true;
}

/// An initializer for the launcher. The `on_exec` hooks run in the child of `vfork`, and so only
/// make system calls.
struct child_setup {
  using launcher = process::posix::default_launcher;
  using path = process::filesystem::path;

  /// The spawner's socket, or a command's stdin and stdout.
  int control;
  const char* const* arguments;
  const char* const* environment;
  /// A command's stderr.
  std::optional<int> errors{};

  error_code on_setup(launcher& how, const path& /*file*/, const char* const*& command_line) const {
    command_line = arguments;  // The launcher's own would call the program /proc/self/exe.
    how.env = environment;
    how.fd_whitelist.insert(how.fd_whitelist.end(), {control_descriptor, reserved_descriptor});
    return {};
  }

  error_code on_exec_setup(launcher& /*how*/, const path& /*file*/,
                           const char* const* /*command_line*/) const {
    ::setpgid(0, 0);
    if (errors) return set_up_command(*errors);
    if (keep_only_control_and_stderr(control)) return {};
    return {errno, boost::system::system_category()};
  }

  error_code set_up_command(int error_stream) const {
    if (::dup2(control, STDIN_FILENO) < 0 || ::dup2(control, STDOUT_FILENO) < 0 ||
        ::dup2(error_stream, STDERR_FILENO) < 0) {
      return {errno, boost::system::system_category()};
    }
    // With no terminal to prompt on, it fails where it would have waited.
    if (const int terminal = ::open("/dev/tty", O_RDONLY | O_NONBLOCK); terminal >= 0) {
      ::ioctl(terminal, TIOCNOTTY);
    }
    close_descriptors(STDERR_FILENO + 1);
    for (int number = 1; number < NSIG; ++number) ::signal(number, SIG_DFL);
    const sigset_t none{};
    ::sigprocmask(SIG_SETMASK, &none, nullptr);
    return {};
  }

  /// Boost 1.81's launcher goes on to `exit`, which would run the host's exit handlers.
  /// It looks for this hook with five arguments, and calls it with four.
  static void on_exec_error(const auto&... /*ignored*/) { ::_exit(127); }
};

/// Boost.Process forgets the pidfd that it has opened if Asio cannot take it on.
void close_lost_pidfd(pid_t child) {
  for (const int number : numbered_entries("/proc/self/fdinfo")) {
    const auto about = read_file("/proc/self/fdinfo/" + std::to_string(number)).value_or("");
    if (number_after(about, "Pid:") == static_cast<std::uint64_t>(child)) ::close(number);
  }
}

/// Returns the child's number, or -1 with `errno` set.
pid_t launch(const std::string& file, const child_setup& setup) {
  boost::asio::io_context own_context;  // The launcher runs fork hooks on the one that it is given.
  process::posix::vfork_launcher launcher;
  error_code error;
  std::array<unique_fd, 2> room_to_search;
  for (auto& spare : room_to_search) spare = unique_fd{::fcntl(setup.control, F_DUPFD_CLOEXEC, 0)};
  const signals_blocked no_handlers_in_the_child;
  try {
    // Its handle needs pidfds, and reaps by number, which a host that reaps too makes unsafe.
    launcher(own_context.get_executor(), error, process::filesystem::path{file},
             std::vector<std::string>{}, setup)
        .detach();
  } catch (const boost::system::system_error&) {
    // Only making that handle throws, by which time `error` is known.
    room_to_search = {};
    if (!error) close_lost_pidfd(launcher.pid);
  }
  if (!error) return launcher.pid;
  // Before Boost 1.88 the launcher leaves a zombie.
  if (launcher.pid > 0) await_child(launcher.pid);
  errno = error.value();
  return -1;
}

std::string find_command(const std::string& name, const std::vector<char*>& environment) {
  if (name.find('/') != std::string::npos) return name;
  std::istringstream folders{"/usr/bin:/bin"};
  for (const char* entry : environment) {
    if (entry != nullptr && std::string_view{entry}.starts_with("PATH=")) folders.str(entry + 5);
  }
  for (std::string folder; std::getline(folders, folder, ':');) {
    auto path = (folder.empty() ? "." : folder) + '/' + name;
    struct stat status{};
    if (::stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
        ::access(path.c_str(), X_OK) == 0) {
      return path;
    }
  }
  throw std::runtime_error{"cannot start " + name + ": it is not in PATH"};
}

}  // namespace

launched_program::launched_program(const std::string& program, const std::string& environment,
                                   int control) {
  const auto how = program.empty() ? own_program() : invocation{program, program, {program}};
  const auto action = "start the worker program " + how.program;
  const auto arguments = pointers_to(how.words, spawner_flag);
  const std::string text = environment + spawner_variable + "=1" + '\0';
  const auto entries = entries_of(text);

  // Asked first, because the loader cannot report back, and neither can the child of the `fork`
  // that ThreadSanitizer and valgrind make of `vfork`.
  checked(::access(how.program.c_str(), how.program == how.executable ? X_OK : R_OK), action);
  adopt(launch(how.executable, {control, arguments.data(), entries.data()}), action);
}

launched_program::launched_program(int control, const std::function<void()>& life) {
  const signals_blocked no_handlers_in_the_child;
  const pid_t child = ::fork();
  if (child == 0) {
    ::setpgid(0, 0);
    if (::fcntl(STDERR_FILENO, F_GETFD) < 0) reserve_standard_streams();
    if (keep_only_control_and_stderr(control)) life();
    ::_exit(127);
  }
  adopt(child, "fork the warden");
}

launched_program::launched_program(const std::vector<std::string>& command,
                                   const std::string& environment, int stream, int errors) {
  const auto arguments = pointers_to(command);
  const auto entries = entries_of(environment);
  const auto file = find_command(command.front(), entries);
  adopt(launch(file, {stream, arguments.data(), entries.data(), errors}), "start " + file);
}

void launched_program::adopt(pid_t pid, const std::string& action) {
  child_ = process_handle{checked(pid, action)};
  if (child_) return;

  const int cause = errno;
  // A successful non-blocking wait shows that the number is still our child's.
  if (::waitpid(pid, nullptr, WNOHANG) == 0) {
    ::kill(pid, SIGKILL);
    await_child(pid);
  }
  errno = cause;
  throw_errno(action);
}

std::optional<std::string> launched_program::finish(duration patience) {
  const auto child = std::exchange(child_, {});
  if (!child) return std::nullopt;
  if (!child.await_end(patience) && child.signal(SIGSTOP)) {
    // Stopped, it cannot exit and be reaped elsewhere, so the number of its group is safe to use.
    ::kill(-child.pid(), SIGKILL);
    child.signal(SIGKILL);
  }
  const auto status = child.reap();
  if (!status) return std::nullopt;
  return (status->si_code == CLD_EXITED ? "exit code " : "signal ") +
         std::to_string(status->si_status);
}

program_output output_of(const std::vector<std::string>& command) {
  try {
    reserve_standard_streams();
    auto stream = socket_pair(SOCK_STREAM);
    launched_program child{command, current_environment(), stream.theirs.get(),
                           stream.theirs.get()};
    stream.theirs = {};
    ::shutdown(stream.ours.get(), SHUT_WR);
    program_output all;
    std::array<char, 4096> piece{};
    const auto read_piece = [&] { return ::read(stream.ours.get(), piece.data(), piece.size()); };
    for (ssize_t count = 0; (count = uninterrupted(read_piece)) > 0;) {
      all.text.append(piece.data(), static_cast<std::size_t>(count));
    }
    all.succeeded = child.finish(std::chrono::seconds{10}).value_or("exit code 0") == "exit code 0";
    return all;
  } catch (const std::exception& error) {
    return {false, explain(error)};
  }
}

}  // namespace bulkhead::internal

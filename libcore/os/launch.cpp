// The only file that uses Boost.Process.

#include "libcore/os/launch.hpp"

#include <poll.h>
#include <sys/wait.h>

#include <csignal>
#include <cstring>
#include <vector>

// std::filesystem will do, which spares users a library to link.
#define BOOST_PROCESS_USE_STD_FS 1

// Boost.Process 1.81 uses the first two without including them.
// clang-format off
#include <boost/optional.hpp>
#include <boost/type_traits.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/process/v2/process.hpp>
#include <boost/process/v2/posix/vfork_launcher.hpp>
// clang-format on

#include "libcore/os/process_tree.hpp"
#include "libcore/os/signals.hpp"

namespace bulkhead::internal {
namespace {

namespace process = boost::process::v2;

constexpr int executing = EINPROGRESS;

/// Runs in the child of `vfork`, so it only makes system calls. It executes the program itself:
/// the launcher would call `exit` after a failure, which runs the host's exit handlers, and would
/// leave some of the host's descriptors open.
///
/// It also sets the launcher's status, in the memory that the two share. Told of success, the
/// launcher would make a handle that reaps by itself and leaks its pidfd if Asio runs short.
struct spawner_setup {
  int control;
  char* const* environment;
  boost::system::error_code* status;

  boost::system::error_code on_exec_setup(process::posix::vfork_launcher& /*launcher*/,
                                          const process::filesystem::path& program,
                                          const char* const* argv) const {
    ::setpgid(0, 0);
    if (::dup2(control, control_descriptor) >= 0 && ::fcntl(control_descriptor, F_SETFD, 0) == 0) {
      close_descriptors(control_descriptor + 1);
      for (const int stream : {STDIN_FILENO, STDOUT_FILENO, reserved_descriptor}) {
        ::close(stream);
        ::open("/dev/null", O_RDWR);
      }
      const char* const arguments[] = {argv[1], argv[2], nullptr};
      status->assign(executing, boost::system::system_category());
      ::execve(program.c_str(), const_cast<char* const*>(arguments), environment);
    }
    status->assign(errno, boost::system::system_category());
    ::_exit(127);
  }
};

}  // namespace

launched_program::launched_program(const std::string& program, const std::string& environment,
                                   int control) {
  // /proc/self/exe is still this very program after its file was replaced or removed.
  const std::string path = program.empty() ? "/proc/self/exe" : program;
  std::string text = environment + spawner_variable + "=1" + '\0';
  std::vector<char*> entries;
  for (std::size_t at = 0; at < text.size(); at += std::strlen(&text[at]) + 1) {
    entries.push_back(&text[at]);
  }
  entries.push_back(nullptr);

  boost::system::error_code status;
  // Asked first, because a sanitizer turns `vfork` into `fork`, whose child cannot set `status`.
  if (::access(path.c_str(), X_OK) != 0) throw_errno("start the worker program " + path);
  boost::asio::io_context own_context;  // The launcher runs fork hooks on the one that it is given.
  process::posix::vfork_launcher launcher;
  const std::vector<std::string> arguments{program.empty() ? program_invocation_name : program,
                                           spawner_flag};
  const signals_blocked no_handlers_in_the_child;
  try {
    // Under a sanitizer there can be a handle after all.
    launcher(own_context.get_executor(), status, process::filesystem::path{path}, arguments,
             spawner_setup{control, entries.data(), &status})
        .detach();
  } catch (const boost::system::system_error&) {
    // Only making that handle throws, by which time `status` is known.
  }
  pid_ = launcher.pid;
  const bool started = !status || status.value() == executing;
  if (started) pidfd_ = open_pidfd(pid_);
  if (pidfd_) return;

  const int cause = started ? errno : status.value();
  // A successful non-blocking wait shows that the number is still our child's.
  if (pid_ > 0 && ::waitpid(pid_, nullptr, WNOHANG) == 0) {
    ::kill(pid_, SIGKILL);
    uninterrupted([&] { return ::waitpid(pid_, nullptr, 0); });
  }
  errno = cause;
  throw_errno("start the worker program " + path);
}

std::optional<std::string> launched_program::finish(duration patience) {
  if (!pidfd_) return std::nullopt;
  const auto handle = std::move(pidfd_);
  pollfd exit{handle.get(), POLLIN, 0};
  const auto wait = std::chrono::ceil<std::chrono::milliseconds>(patience).count();
  if (uninterrupted([&] { return ::poll(&exit, 1, static_cast<int>(wait)); }) == 0 &&
      signal_pidfd(handle.get(), SIGSTOP)) {
    // Stopped, it cannot exit and be reaped elsewhere, so the number of its group is safe to use.
    ::kill(-pid_, SIGKILL);
    signal_pidfd(handle.get(), SIGKILL);
  }
  siginfo_t status{};
  const auto id = static_cast<id_t>(handle.get());
  if (uninterrupted([&] { return ::waitid(P_PIDFD, id, &status, WEXITED); }) != 0) {
    return std::nullopt;
  }
  return (status.si_code == CLD_EXITED ? "exit code " : "signal ") +
         std::to_string(status.si_status);
}

}  // namespace bulkhead::internal

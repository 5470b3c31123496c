#include "libcore/spawner/warden.hpp"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <filesystem>

#include "libcore/confine/attribute_broker.hpp"
#include "libcore/confine/scratch_folder.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/process/launch.hpp"
#include "libcore/spawner/lifeline.hpp"
#include "libcore/spawner/spawner.hpp"
#include "libcore/wire/packet_socket.hpp"
#include "libcore/worker/crash_handlers.hpp"
#include "libcore/worker/exit_handlers.hpp"
#include "libcore/worker/output_buffers.hpp"
#include "libcore/worker/worker_loop.hpp"

namespace bulkhead::internal {
namespace {

/// Workers inherit these dispositions. Handlers are kept: only static initializers can have set
/// them in this process.
void reset_signals() {
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_SETMASK, &all, nullptr);
  for (int signal = 1; signal < NSIG; ++signal) {
    if (is_ignored(signal) || signal == SIGCHLD) ::signal(signal, SIG_DFL);
  }
}

/// Lets go of the host's stderr, which a pipeline may be waiting to see closed. Then fills the
/// gaps among the descriptors, so that all opened from now on lie above the one returned.
int settle_descriptors() {
  output_buffers::flush_all();
  ::close(STDERR_FILENO);
  reserve_standard_streams();
  int last = last_worker_descriptor;
  for (const auto& entry : std::filesystem::directory_iterator{"/proc/self/fd"}) {
    // Valgrind keeps its own above the limit that it reports.
    if (const int fd = std::stoi(entry.path().filename()); fd < ::getdtablesize()) {
      last = std::max(last, fd);
    }
  }
  for (int fd = 0; fd <= last; ++fd) {
    if (::fcntl(fd, F_GETFD) < 0) checked(::dup3(STDIN_FILENO, fd, O_CLOEXEC), "fill a descriptor");
  }
  return last;
}

packet await_packet(packet_socket& control) {
  for (;;) {
    if (auto received = control.receive()) return std::move(*received);
    if (control.closed()) throw std::runtime_error{"the host is gone"};
    pollfd readable{control_descriptor, POLLIN, 0};
    ::poll(&readable, 1, -1);
  }
}

void become_reaper(const char* name) {
  ::setpgid(0, 0);
  ::prctl(PR_SET_NAME, name);
  checked(::prctl(PR_SET_CHILD_SUBREAPER, 1), "become a subreaper");
}

/// Returns the limit as it was.
rlimit raise_descriptor_limit() {
  rlimit before{};
  checked(::getrlimit(RLIMIT_NOFILE, &before), "read RLIMIT_NOFILE");
  const rlimit raised{before.rlim_max, before.rlim_max};
  ::setrlimit(RLIMIT_NOFILE, &raised);
  return before;
}

/// Throws if caps would rest on samples that cannot be taken.
memory_sample own_baseline(const cgroup_home& home) {
  const auto sample = sample_process(::getpid());
  if (!sample && home.version == mechanism::none) {
    throw std::runtime_error{
        "no VmRSS can be read from /proc/self/status, so no memory cap would hold; mount a full "
        "/proc, or provide a cgroup"};
  }
  return sample.value_or(memory_sample{});
}

int child_event_counter = -1;

/// A handler, unlike a signalfd, also hears a signal that a static initializer's thread is given.
void count_child_event(int /*signal*/) {
  const int error = errno;
  ::eventfd_write(child_event_counter, 1);
  errno = error;
}

/// Returns whether the spawner was killed.
bool outlive(pid_t spawner, int changes, attribute_broker& broker, lifeline& line) {
  child_event_counter = changes;
  std::signal(SIGCHLD, count_child_event);
  mask_signal(SIG_UNBLOCK, SIGCHLD);

  std::array<pollfd, 2> sources{{{changes, POLLIN, 0}, {broker.descriptor(), POLLIN, 0}}};
  for (;;) {
    eventfd_t ignored = 0;
    ::eventfd_read(changes, &ignored);
    line.check_host();
    int status = 0;
    if (::waitpid(spawner, &status, WUNTRACED | WNOHANG) != 0) {
      if (!WIFSTOPPED(status)) return WIFSIGNALED(status);
      ::kill(spawner, SIGCONT);  // A stopped spawner would enforce nothing.
    }
    if (::poll(sources.data(), sources.size(), -1) > 0 && sources[1].revents != 0) broker.accept();
  }
}

/// Returns in both processes, when their work is done.
void supervise(cgroup_home& home) {
  reset_signals();
  packet_socket control{control_descriptor};
  control.send(std::string{greeting});
  inheritance inherited{.last_inherited_descriptor = settle_descriptors()};
  inherited.statics = {reserved_descriptor + 1, inherited.last_inherited_descriptor};
  inherited.loading_peak =
      number_after(read_file("/proc/self/status").value_or(""), "VmHWM:").value_or(0) * 1024;
  become_reaper("bulkhead-warden");
  // This packet holds the shared slots open until the trees are gone.
  static packet first = await_packet(control);
  const auto configuration = std::get<configure_order>(parse_order(first.bytes));
  lifeline line;

  const auto found = probe_machine(configuration);
  home = found.home;
  inherited.descriptor_limit = raise_descriptor_limit();
  const unique_fd changes{checked(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "create an eventfd")};
  attribute_broker broker;
  inherited.broker_inlet = broker.inlet();
  inherited.scratch_prefix = scratch_folder::new_prefix();
  if (const pid_t spawner = checked(::fork(), "fork the spawner"); spawner != 0) {
    if (!outlive(spawner, changes.get(), broker, line)) return;
    exterminate_children();
    return scratch_folder::remove_all_of(inherited.scratch_prefix);
  }
  line.let_go();
  become_reaper("bulkhead-spawn");
  cap_guard::prepare();
  output_buffers::prepare();
  exit_handlers::prepare();
  inherited.spawner = ::getpid();
  install_crash_handlers(inherited.spawner);
  inherited.terminal = unique_fd{::open("/dev/tty", O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC)};
  inherited.exempt_from_oom_kills = read_file("/proc/self/oom_score_adj") == "-1000\n";
  inherited.baseline = own_baseline(home);
  control.send(to_packet(notice{found}));
  run_spawner(home, std::move(inherited), line.host(), line.warden());
}

}  // namespace

void run_warden() noexcept {
  cgroup_home home;
  int exit_code = EXIT_SUCCESS;
  try {
    supervise(home);
  } catch (const std::exception& error) {
    const failure why{failure_kind::start_failed, explain(error)};
    packet_socket{control_descriptor}.send(to_packet(notice{exit_report{.refusal = why}}));
    exit_code = EXIT_FAILURE;
  }
  exterminate_children();
  release_cgroup_home(home);
  ::_exit(exit_code);
}

}  // namespace bulkhead::internal

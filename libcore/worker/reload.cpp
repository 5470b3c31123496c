#include "libcore/worker/reload.hpp"

#include <cstdlib>
#include <sstream>

#include "libcore/os/process_environment.hpp"
#include "libcore/process/own_program.hpp"
#include "libcore/worker/output_buffers.hpp"

namespace bulkhead::internal {

std::vector<std::string> program_files() {
  std::vector<std::string> files{own_program().executable};
  std::istringstream maps{read_file("/proc/self/maps").value_or("")};
  for (std::string line; std::getline(maps, line);) {
    const auto path = line.find('/');
    if (path != std::string::npos && line.find(" r-xp ") < path) files.push_back(line.substr(path));
  }
  return files;
}

void leave_handover(const handover& state) {
  constexpr auto action = "prepare to load the program";
  checked(::dup2(STDOUT_FILENO, stdout_descriptor), action);
  auto file = memory_file(detail::encode(state, own_limits));
  checked(::dup2(file.get(), handover_descriptor), action);
  if (file.get() == handover_descriptor) file.release();
}

void reload_program() {
  constexpr auto action = "load the program for a worker";
  const auto& how = own_program();
  const auto arguments = pointers_to(how.words, worker_flag);

  // What static initializers print has been printed by the host.
  checked(::dup2(unique_fd{::open("/dev/null", O_WRONLY)}.get(), STDOUT_FILENO), action);
  for (int fd = wakeup_descriptor; fd <= last_worker_descriptor; ++fd) ::fcntl(fd, F_SETFD, 0);
  checked(::setenv(spawner_variable, "1", 1), action);
  ::execv(how.executable.c_str(), arguments.data());
  throw_errno(action);
}

handover take_handover() {
  constexpr auto action = "go on as a worker";
  ::unsetenv(spawner_variable);
  output_buffers::flush_all();
  checked(::dup2(unique_fd{stdout_descriptor}.get(), STDOUT_FILENO), action);

  auto bytes = read_all(unique_fd{handover_descriptor}.get());
  if (!bytes) throw_errno(action);
  auto state = detail::decode<handover>(*bytes, own_limits);
  ::fcntl(wakeup_descriptor, F_SETFD, FD_CLOEXEC);
  if (state.counts_ooms) ::fcntl(oom_counter_descriptor, F_SETFD, FD_CLOEXEC);
  return state;
}

void report_loaded(const memory_sample& baseline) {
  const load_report report{baseline.own, process_totals::so_far()};
  checked(::write(unique_fd{report_descriptor}.get(), &report, sizeof report), "reach the spawner");
}

}  // namespace bulkhead::internal

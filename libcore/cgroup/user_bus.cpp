#include "libcore/cgroup/user_bus.hpp"

#include <sys/time.h>

#include <array>
#include <climits>
#include <csignal>
#include <cstring>
#include <stdexcept>

#include "libcore/os/file.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/process/tree.hpp"

namespace bulkhead::internal {
namespace {

constexpr char answer_mark = '+';
constexpr char error_mark = '-';

void restart_time_limit() {
  constexpr itimerval patience{.it_interval = {}, .it_value = {.tv_sec = 0, .tv_usec = 700'000}};
  ::setitimer(ITIMER_REAL, &patience, nullptr);
}

int connect_directly(user_bus& bus) {
  const auto address = "unix:path=/run/user/" + std::to_string(::geteuid()) + "/systemd/private";
  int status = bus.sd_bus_new(&bus.connection);
  if (status >= 0) status = bus.sd_bus_set_address(bus.connection, address.c_str());
  return status < 0 ? status : bus.sd_bus_start(bus.connection);
}

std::string marked_answer(bus_route route, const bus_request& request) {
  try {
    return answer_mark + request(user_bus{route});
  } catch (const std::exception& error) {
    return error_mark + std::string{error.what()};
  }
}

[[noreturn]] void talk_and_exit(bus_route route, const bus_request& request, int pipe) {
  std::signal(SIGALRM, SIG_DFL);
  mask_signal(SIG_UNBLOCK, SIGALRM);
  restart_time_limit();
  const auto text = marked_answer(route, request).substr(0, PIPE_BUF);
  ::_exit(::write(pipe, text.data(), text.size()) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

}  // namespace

user_bus::user_bus(bus_route route) : shared_library{"libsystemd.so.0"} {
  if (!is_loaded()) throw std::runtime_error{"libsystemd.so.0 cannot be loaded"};
  if (missing() != nullptr) throw std::runtime_error{std::string{"libsystemd lacks "} + missing()};
  const int status =
      route == bus_route::session ? sd_bus_open_user(&connection) : connect_directly(*this);
  if (status >= 0) return;
  throw std::runtime_error{
      std::string{"there is no user bus: "} +
      (status == -ENOMEDIUM ? "XDG_RUNTIME_DIR is not set" : std::strerror(-status))};
}

void check_bus(int status, const sd_bus_error& error) {
  if (status >= 0) return;
  throw std::runtime_error{std::string{"the user bus answered: "} +
                           (error.message != nullptr ? error.message : std::strerror(-status))};
}

void check_answer(int status, const sd_bus_error& error) {
  check_bus(status, error);
  restart_time_limit();
}

std::string on_user_bus(bus_route route, const bus_request& request) {
  constexpr auto silence = "the user bus did not answer in time";
  static bool was_silent = false;
  if (was_silent) throw std::runtime_error{silence};
  const auto pipe = output_pipe();
  const pid_t child = checked(::fork(), "start a process");
  if (child == 0) talk_and_exit(route, request, pipe.theirs.get());
  await_child(child);

  std::array<char, PIPE_BUF> text{};
  const auto size = ::read(pipe.ours.get(), text.data(), text.size());
  if (size <= 0) {
    was_silent = true;
    throw std::runtime_error{silence};
  }
  std::string answer{text.data() + 1, text.data() + size};
  if (text.front() == error_mark) throw std::runtime_error{answer};
  return answer;
}

}  // namespace bulkhead::internal

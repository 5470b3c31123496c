#include "libcore/cgroup/user_bus.hpp"

#include <dlfcn.h>
#include <sys/time.h>
#include <sys/wait.h>

#include <array>
#include <climits>
#include <csignal>
#include <cstring>
#include <stdexcept>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

using node_stream = std::function<std::string(const user_bus&)>;

constexpr char answer_mark = '+';
constexpr char error_mark = '-';

void restart_time_limit() {
  constexpr itimerval patience{.it_interval = {}, .it_value = {.tv_sec = 0, .tv_usec = 700'000}};
  ::setitimer(ITIMER_REAL, &patience, nullptr);
}

template <class Function>
void look_up(void* library, const char* name, Function& function) {
  function = reinterpret_cast<Function>(::dlsym(library, name));
  if (function == nullptr) throw std::runtime_error{std::string{"libsystemd lacks "} + name};
}

int open_connection(void* library, bus_route route, sd_bus** connection) {
  decltype(&sd_bus_open_user) open_user = nullptr;
  decltype(&sd_bus_new) create = nullptr;
  decltype(&sd_bus_set_address) set_address = nullptr;
  decltype(&sd_bus_start) start = nullptr;
  look_up(library, "sd_bus_open_user", open_user);
  look_up(library, "sd_bus_new", create);
  look_up(library, "sd_bus_set_address", set_address);
  look_up(library, "sd_bus_start", start);
  if (route == bus_route::session) return open_user(connection);
  const auto address = "unix:path=/run/user/" + std::to_string(::geteuid()) + "/systemd/private";
  int status = create(connection);
  if (status >= 0) status = set_address(*connection, address.c_str());
  return status < 0 ? status : start(*connection);
}

user_bus connect_by(bus_route route) {
  void* library = ::dlopen("libsystemd.so.0", RTLD_LAZY | RTLD_LOCAL);
  if (library == nullptr) throw std::runtime_error{"libsystemd.so.0 cannot be loaded"};
  user_bus bus;
  look_up(library, "sd_bus_call_method", bus.call_method);
  look_up(library, "sd_bus_get_fd", bus.get_fd);
  look_up(library, "sd_bus_get_property_trivial", bus.get_property_trivial);
  look_up(library, "sd_bus_match_signal", bus.match_signal);
  look_up(library, "sd_bus_message_read", bus.message_read);
  look_up(library, "sd_bus_process", bus.process);
  look_up(library, "sd_bus_wait", bus.wait);
  if (const int status = open_connection(library, route, &bus.connection); status < 0) {
    throw std::runtime_error{
        std::string{"there is no user bus: "} +
        (status == -ENOMEDIUM ? "XDG_RUNTIME_DIR is not set" : std::strerror(-status))};
  }
  return bus;
}

std::string marked_answer(bus_route route, const node_stream& stream) {
  try {
    return answer_mark + stream(connect_by(route));
  } catch (const std::exception& error) {
    return error_mark + std::string{error.what()};
  }
}

[[noreturn]] void talk_and_exit(bus_route route, const node_stream& stream, int pipe) {
  sigset_t alarm;
  ::sigemptyset(&alarm);
  ::sigaddset(&alarm, SIGALRM);
  std::signal(SIGALRM, SIG_DFL);
  ::sigprocmask(SIG_UNBLOCK, &alarm, nullptr);
  restart_time_limit();
  const auto text = marked_answer(route, stream).substr(0, PIPE_BUF);
  ::_exit(::write(pipe, text.data(), text.size()) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

}  // namespace

void check_bus(int status, const sd_bus_error& error) {
  if (status >= 0) return;
  throw std::runtime_error{std::string{"the user bus answered: "} +
                           (error.message != nullptr ? error.message : std::strerror(-status))};
}

void check_answer(int status, const sd_bus_error& error) {
  check_bus(status, error);
  restart_time_limit();
}

std::string on_user_bus(bus_route route, const node_stream& stream) {
  constexpr auto silence = "the user bus did not answer in time";
  static bool was_silent = false;
  if (was_silent) throw std::runtime_error{silence};
  const auto pipe = output_pipe();
  const pid_t child = checked(::fork(), "start a process");
  if (child == 0) talk_and_exit(route, stream, pipe.theirs.get());
  uninterrupted([&] { return ::waitpid(child, nullptr, 0); });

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

// A host program for the tests that need one of their own: to kill it, or to set it up wrongly.

#include <grp.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>

#include <bulkhead/bulkhead.hpp>

#include "libcore/wire/packet_socket.hpp"

namespace {

using namespace bulkhead;

const task greet{"greet", [](int) {
                   std::printf("task ");
                   std::cerr << "task";
                 }};

std::string shell(runtime& rt, const std::string& script) {
  const auto done = rt.run(exec, {.argv = {"sh", "-c", script}}, {.memory = 64_MiB});
  return done ? done->out : to_string(done.error());
}

std::string from_odd_state(const runtime_options& options) {
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_BLOCK, &all, nullptr);
  for (const int signal : {SIGCHLD, SIGPIPE, SIGINT, SIGTERM, SIGHUP}) std::signal(signal, SIG_IGN);
  const int out = ::dup(STDOUT_FILENO);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) ::close(stream);
  ::clearenv();
  runtime rt{options};
  const auto done = rt.run(exec, {.argv = {"grep", "^Sig[BI]", "/proc/self/status"}});
  const bool task_ran = rt.run(greet, 0).has_value();
  ::dup2(out, STDOUT_FILENO);
  return done && task_ran ? done->out : "failed";
}

bool drop_privileges() {
  return ::setgroups(0, nullptr) == 0 && ::setgid(65534) == 0 && ::setuid(65534) == 0;
}

/// While the user has more descriptors in flight than this process may open.
std::string in_a_crowd(runtime& rt, const std::string& script) {
  constexpr rlim_t few = 64;
  const auto ends = internal::socket_pair(SOCK_SEQPACKET);
  for (rlim_t sent = 0; sent <= few; ++sent) {
    internal::send_packet(ends.ours.get(), "x", {STDOUT_FILENO});
  }
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit lowered{few, limit.rlim_max};
  ::setrlimit(RLIMIT_NOFILE, &lowered);
  auto said = shell(rt, script);
  ::setrlimit(RLIMIT_NOFILE, &limit);
  return said;
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string> arguments{argv, argv + argc};
  const auto& mode = arguments.at(1);
  if (mode == "no-init" ||
      (mode != "runtime-before-init" && std::getenv("TEST_HOST_EARLY_RUNTIME") != nullptr)) {
    std::cout << runtime{}.run(greet, 0).error();
    return 0;
  }
  if (mode == "guest") {
    const task<int(int)> square{"square"};
    std::cout << *runtime{{.worker_program = arguments.at(2)}}.run(square, 3);
    return 0;
  }
  std::printf("%s", mode == "print" || mode.starts_with("--") ? "static " : "");
  init(argc, argv);

  runtime_options options;
  for (const auto which : {mechanism::cgroup, mechanism::rlimit, mechanism::watch}) {
    if (arguments.back() == to_string(which)) options.mechanism = which;
  }
  options.own_scope = arguments.back() == "own-scope";
  if (mode == "odd-state") {
    std::cout << from_odd_state(options);
    return 0;
  }
  runtime rt{options};
  if (mode == "run") {
    shell(rt, arguments.at(2));
  } else if (mode == "show") {
    std::cout << shell(rt, arguments.at(2));
  } else if (mode == "print") {
    std::fflush(stdout);
    std::cout << (rt.run(greet, 0) ? "host" : "failed");
  } else if (mode == "vanish") {
    std::filesystem::remove_all(std::filesystem::current_path());
    std::cout << shell(rt, "echo ok");
  } else if (mode == "drop-privileges") {
    std::cout << shell(rt, "id -u");
    if (!drop_privileges()) return 1;
    std::cout << shell(rt, "id -u");
  } else if (mode == "crowd") {
    if (::geteuid() == 0 && !drop_privileges()) return 1;  // Root is exempt.
    const auto spawner = shell(rt, "echo $PPID");
    std::cout << in_a_crowd(rt, "echo ran");
    std::cout << (shell(rt, "echo $PPID") == spawner ? ", same spawner" : ", another spawner");
  } else {
    std::cout << shell(rt, "true");
  }
}

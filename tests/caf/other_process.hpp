#pragma once

#include <sys/socket.h>
#include <sys/wait.h>

#include <csignal>
#include <iostream>
#include <sstream>

#include "libcore/process/launch.hpp"
#include "libcore/process/tree.hpp"
#include "tests/support/fixture.hpp"

namespace test {

/// This program once more, running the one skipped test case that is named `role`. That reads a
/// line of orders from stdin, calls `report`, and goes on until its stdin ends.
class other_process {
 public:
  other_process(const std::string& role, const std::string& orders)
      : program_{
            {std::filesystem::read_symlink("/proc/self/exe"), "--no-skip", "--test-case=" + role},
            slurp("/proc/self/environ"),
            link_.theirs.get(),
            STDERR_FILENO} {
    link_.theirs = {};
    internal::write_all(link_.ours.get(), orders + '\n');
    std::string line;
    while (!line.starts_with(prefix)) line = next_line();
    std::istringstream words{line.substr(prefix.size())};
    words >> pid_;
    for (std::uint16_t port = 0; words >> port;) ports_.push_back(port);
  }
  other_process(const other_process&) = delete;
  other_process& operator=(const other_process&) = delete;

  /// The helpers of a killed process come to this one, which has to reap them.
  ~other_process() {
    if (!was_signalled_) {
      ::shutdown(link_.ours.get(), SHUT_WR);
      CHECK(program_.finish(1min).value_or("") == "exit code 0");
      return;
    }
    program_.finish({});
    for (const auto& member : tree_) {
      CHECK(eventually([&] { return internal::has_ended(member.pid); }));
    }
    for (const auto& member : tree_) ::waitpid(member.pid, nullptr, WNOHANG);
  }

  static void report(const std::vector<std::uint16_t>& ports = {}) {
    std::cout << prefix << ::getpid();
    for (const auto port : ports) std::cout << ' ' << port;
    std::cout << std::endl;
  }

  pid_t pid() const { return pid_; }
  std::uint16_t port(std::size_t position) const { return ports_.at(position); }

  void signal(int number) {
    if (!std::exchange(was_signalled_, true)) tree_ = internal::tree_of(pid_);
    REQUIRE(::kill(pid_, number) == 0);
  }

 private:
  static constexpr std::string_view prefix = "ready: ";

  std::string next_line() const {
    std::string line;
    for (char next = 0; next != '\n'; line += next) {
      REQUIRE(internal::uninterrupted([&] { return ::read(link_.ours.get(), &next, 1); }) == 1);
    }
    return line;
  }

  internal::fd_pair link_ = internal::socket_pair(SOCK_STREAM);
  internal::launched_program program_;
  pid_t pid_ = 0;
  std::vector<std::uint16_t> ports_;
  bool was_signalled_ = false;
  std::vector<internal::tree_member> tree_;
};

}  // namespace test

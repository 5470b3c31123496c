// What the kernel itself charges for each path.

#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <memory>
#include <optional>

#include "bench/cases.hpp"
#include "libcore/cgroup/job_cgroup.hpp"

namespace bench {
namespace {

using namespace bulkhead::internal;

/// One capped cgroup for all the rounds, if this user can have one.
class reused_cgroup {
 public:
  reused_cgroup() {
    for (const auto version : {bulkhead::mechanism::cgroup2, bulkhead::mechanism::cgroup1}) {
      try {
        home_ = claim_cgroup_home(version, "", ::getpid());
        cgroup_.emplace(home_, cap);
        return;
      } catch (const std::exception&) {
        // The library then does without one too.
      }
    }
  }
  reused_cgroup(const reused_cgroup&) = delete;
  reused_cgroup& operator=(const reused_cgroup&) = delete;
  ~reused_cgroup() {
    cgroup_.reset();
    release_cgroup_home(home_);
  }

  void fork_join_exit_wait() const {
    const pid_t child = ::fork();
    if (child == 0) ::_exit(!cgroup_ || cgroup_->join() ? 0 : 1);
    int status = 1;
    verify(::waitpid(child, &status, 0) == child && status == 0);
  }

 private:
  cgroup_home home_;
  std::optional<job_cgroup> cgroup_;
};

double forks(std::size_t count) {
  const reused_cgroup cgroup;
  return nanoseconds_each(count, [&] {
    for (std::size_t round = 0; round < count; ++round) cgroup.fork_join_exit_wait();
  });
}

double forks_apart(std::size_t count) {
  const reused_cgroup cgroup;
  return nanoseconds_apart(count, [&] { cgroup.fork_join_exit_wait(); });
}

void receive(int socket, void* data, std::size_t size) {
  verify(::recv(socket, data, size, MSG_WAITALL) == static_cast<ssize_t>(size));
}

void transmit(int socket, const void* data, std::size_t size) {
  verify(::write(socket, data, size) == static_cast<ssize_t>(size));
}

/// Times `ours` while a child process does `theirs` at the other end of a socket.
double across_a_socket(std::size_t count, auto theirs, auto ours) {
  const auto ends = socket_pair(SOCK_STREAM);
  char ready = 0;
  const pid_t child = ::fork();
  if (child == 0) {
    receive(ends.theirs.get(), &ready, 1);
    theirs(ends.theirs.get());
    ::_exit(0);
  }
  transmit(ends.ours.get(), &ready, 1);
  const double each = nanoseconds_each(count, [&] { ours(ends.ours.get()); });
  ::waitpid(child, nullptr, 0);
  return each;
}

double socket_round_trip(std::size_t count) {
  return across_a_socket(
      count,
      [&](int socket) {
        for (std::size_t round = 0, value = 0; round < count; ++round) {
          receive(socket, &value, sizeof value);
          transmit(socket, &value, sizeof value);
        }
      },
      [&](int socket) {
        for (std::size_t round = 0, value = 0; round < count; ++round) {
          transmit(socket, &round, sizeof round);
          receive(socket, &value, sizeof value);
          verify(value == round);
        }
      });
}

/// This process is one of the ring. Each reads a token from its pipe, and writes it to the next.
double hop_through_pipes(std::size_t count) {
  const auto laps = count / ring_size;
  std::vector<bulkhead::internal::fd_pair> pipes(ring_size);
  for (auto& one : pipes) {
    one = bulkhead::internal::output_pipe();
    verify(::fcntl(one.ours.get(), F_SETFL, 0) == 0);  // Reads block.
  }
  const auto take = [&](std::size_t at) {
    std::size_t token = 0;
    verify(::read(pipes[at].ours.get(), &token, sizeof token) == sizeof token);
    return token;
  };
  const auto pass = [&](std::size_t at, std::size_t token) {
    transmit(pipes[(at + 1) % ring_size].theirs.get(), &token, sizeof token);
  };
  for (std::size_t at = 1; at < ring_size; ++at) {
    if (::fork() != 0) continue;
    for (std::size_t lap = 0; lap < warming_laps + laps; ++lap) pass(at, take(at) + 1);
    ::_exit(0);
  }
  const auto circulate = [&](std::size_t times) {
    for (std::size_t lap = 0; lap < times; ++lap) {
      pass(0, 1);
      verify(take(0) == ring_size);
    }
  };
  circulate(warming_laps);
  const double each = nanoseconds_each(laps * ring_size, [&] { circulate(laps); });
  while (::wait(nullptr) > 0) {
  }
  return each;
}

double write_per_row(std::size_t count) {
  return across_a_socket(
      count,
      [&](int socket) {
        const std::string row(row_size, 'x');
        for (std::size_t round = 0; round < count; ++round) transmit(socket, row.data(), row_size);
      },
      [&](int socket) {
        std::array<char, 65536> block;
        for (auto left = count * row_size; left > 0;) {
          const auto size = ::read(socket, block.data(), block.size());
          verify(size > 0);
          left -= static_cast<std::size_t>(size);
        }
      });
}

double socket_echo(std::size_t count) {
  return across_a_socket(
      count,
      [&](int socket) {
        for (std::size_t round = 0; round < count; ++round) {
          const auto buffer = std::make_unique_for_overwrite<char[]>(large_size);
          receive(socket, buffer.get(), large_size);
          transmit(socket, buffer.get(), large_size);
        }
      },
      [&, sent = std::string(large_size, 'x')](int socket) {
        for (std::size_t round = 0; round < count; ++round) {
          transmit(socket, sent.data(), large_size);
          const auto buffer = std::make_unique_for_overwrite<char[]>(large_size);
          receive(socket, buffer.get(), large_size);
          verify(sent == std::string_view{buffer.get(), large_size});
        }
      });
}

}  // namespace

case_table floor_cases() {
  return {{"fork", forks},
          {"fork_apart", forks_apart},
          {"socket_round_trip", socket_round_trip},
          {"hop_through_pipes", hop_through_pipes},
          {"write_per_row", write_per_row},
          {"socket_echo", socket_echo}};
}

}  // namespace bench

#pragma once

#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <future>
#include <set>
#include <string>
#include <vector>

#include <doctest/doctest.h>

#include <bulkhead/bulkhead.hpp>

#include "libcore/os/file.hpp"
#include "tests/support/misbehaviour.hpp"
#include "tests/support/skip.hpp"

namespace test {

using namespace bulkhead;
using namespace std::chrono_literals;
using strings = std::vector<std::string>;

/// From BULKHEAD_TEST_MECHANISM.
mechanism asked_mechanism();
/// From BULKHEAD_TEST_NODE: `options` then sends all work through an agent on this machine.
bool is_through_node();
runtime_options options(std::size_t slots = 8);
/// A node whose launcher starts the agent on this machine.
node nearby(const std::string& name);
bool is_cgroup(mechanism which);
bool is_sanitized();
/// If not, the test counts as skipped.
bool can_confine(runtime& rt);
/// From BULKHEAD_TEST_SEED, so that a failure can be repeated; fixed otherwise.
std::uint32_t seed();

/// A program that was built next to this one.
std::string program(const std::string& name);
std::string slurp(const std::filesystem::path& path);
void spit(const std::filesystem::path& path, std::string_view contents);
command shell(const std::string& script);
bool contains(std::string_view text, std::string_view part);

/// "ok", or the kind of failure.
std::string status(const auto& settled) {
  return settled ? "ok" : std::string{to_string(settled.error().kind)};
}

/// The printed failure, for checks on its wording.
std::string why(const auto& settled) { return settled ? "ok" : to_string(settled.error()); }

inline bool has_passed(std::chrono::steady_clock::time_point moment) {
  return std::chrono::steady_clock::now() >= moment;
}

/// For states that announce themselves with no event. Gives up after a minute.
bool eventually(const std::function<bool()>& holds);

/// For a test in which something must happen within a time limit. A busy machine can keep a process
/// waiting for seconds, so an attempt returns false if the limit came first, and gets a longer one.
/// The test fails if no limit below a minute will do, or if one had not really passed.
void with_enough_time(std::chrono::milliseconds first,
                      const std::function<bool(std::chrono::milliseconds)>& attempt);

bool is_alive(pid_t pid);
/// Every process below this one but Bulkhead's wardens, spawners and agents, and their shells.
std::vector<pid_t> worker_processes();
std::vector<pid_t> processes_named(std::string_view name);
/// The cgroups that the spawners of `host` have made and not removed.
strings cgroups_of(pid_t host);
std::set<int> open_descriptors();
std::size_t resident_bytes();

/// Removed on destruction.
class scratch_folder {
 public:
  scratch_folder();
  scratch_folder(const scratch_folder&) = delete;
  scratch_folder& operator=(const scratch_folder&) = delete;
  ~scratch_folder();

  std::string operator/(std::string_view name) const { return path / name; }
  std::filesystem::path path;
};

/// A place where workers announce themselves, and wait until the test lets them go on.
class meeting {
 public:
  meeting();

  /// The action, and the shell code, that attend it.
  std::string action() const { return "meet " + folder_.path.string(); }
  std::string script() const;
  bool has_arrival(std::chrono::milliseconds patience = {}) const;
  /// Waits for the next worker and returns its pid.
  pid_t arrival();
  void release(int workers = 1);

 private:
  scratch_folder folder_;
  internal::unique_fd arrivals_;
  internal::unique_fd releases_;
};

/// Fails the test if a process, descriptor or cgroup appears during its life and stays.
class leak_check {
 public:
  leak_check() { ++living; }
  leak_check(const leak_check&) = delete;
  leak_check& operator=(const leak_check&) = delete;
  ~leak_check();

 private:
  /// Only the outermost looks.
  static inline int living = 0;
  std::set<int> descriptors_ = open_descriptors();
};

struct fixture {
  /// No slot is held and no worker lives.
  void check_at_rest() const { check_at_rest(rt); }
  static void check_at_rest(const runtime& which);

  leak_check leaks;
  runtime rt{options()};
};

bool is_ready(const auto& future) { return future.wait_for(0s) == std::future_status::ready; }

template <class F>
auto in_background(F work) {
  return std::async(std::launch::async, std::move(work));
}

/// Fails the test if `work` waits for one of the five-minute sleepers to end by itself.
template <class F>
auto without_waiting(F work) {
  auto done = in_background(std::move(work));
  CHECK(done.wait_for(1min) == std::future_status::ready);
  return done.get();
}

}  // namespace test

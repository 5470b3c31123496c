#include "tests/support/fixture.hpp"

#include <dlfcn.h>
#include <poll.h>
#include <sys/stat.h>

#include <fstream>
#include <thread>

#include "libcore/os/mounts.hpp"
#include "libcore/process/memory.hpp"
#include "libcore/process/tree.hpp"

namespace test {

namespace fs = std::filesystem;

namespace {

std::string name_of(pid_t pid) {
  auto name = internal::read_file(internal::proc_path(pid, "comm")).value_or("\n");
  return name.substr(0, name.size() - 1);
}

/// One that is still starting does not have its name yet, and one that has ended has none.
bool is_like_a_warden(pid_t pid) {
  const auto words = slurp(internal::proc_path(pid, "cmdline"));
  const auto name = name_of(pid);
  if (name == "bulkhead-spawn") return false;
  return contains(words, "--bulkhead-spawner") || name == "bulkhead-warden" || name == "exe" ||
         name.empty() || name == name_of(::getpid()) || name.starts_with("caf.");
}

internal::unique_fd make_fifo(const std::string& path) {
  REQUIRE(::mkfifo(path.c_str(), 0666) == 0);
  return internal::unique_fd{::open(path.c_str(), O_RDWR | O_CLOEXEC)};
}

}  // namespace

mechanism asked_mechanism() {
  const char* name = std::getenv("BULKHEAD_TEST_MECHANISM");
  for (const auto which : {mechanism::cgroup, mechanism::rlimit, mechanism::watch}) {
    if (name != nullptr && to_string(which) == name) return which;
  }
  return mechanism::automatic;
}

bool is_through_node() { return std::getenv("BULKHEAD_TEST_NODE") != nullptr; }

node nearby(const std::string& name) { return {name, {"env", "NODE=" + name}}; }

runtime_options options(std::size_t slots) {
  runtime_options chosen{.slots = slots, .mechanism = asked_mechanism(), .start_timeout = 60s};
  if (!is_through_node()) return chosen;
  auto& only = chosen.nodes.emplace_back(nearby("nearby"));
  only.slots = slots;
  // Tests say how many workers they expect through `concurrency`, which does not count on a node.
  only.workers_per_cpu =
      (std::stod(std::getenv("BULKHEAD_TEST_NODE")) - 0.5) / static_cast<double>(usable_cpus());
  return chosen;
}

bool is_cgroup(mechanism which) {
  return which == mechanism::cgroup1 || which == mechanism::cgroup2;
}

bool is_sanitized() { return ::dlsym(RTLD_DEFAULT, "__sanitizer_get_heap_size") != nullptr; }

bool can_confine(runtime& rt) {
  const auto tried = rt.run(square, 1, {.confine = confinement{}});
  if (!tried) {
    REQUIRE(contains(why(tried), "start_failed: this kernel cannot confine"));
    skip(why(tried));
  }
  return tried.has_value();
}

std::uint32_t seed() {
  const char* text = std::getenv("BULKHEAD_TEST_SEED");
  return text != nullptr ? static_cast<std::uint32_t>(std::stoul(text)) : 20261220;
}

std::string program(const std::string& name) {
  return fs::read_symlink("/proc/self/exe").parent_path() / name;
}

std::string slurp(const fs::path& path) { return internal::read_file(path).value_or(""); }

void spit(const fs::path& path, std::string_view contents) {
  std::ofstream{path, std::ios::binary} << contents;
}

command shell(const std::string& script) { return {.argv = {"sh", "-c", script}}; }

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

bool eventually(const std::function<bool()>& holds) {
  for (const auto give_up = after(60s); !holds(); std::this_thread::sleep_for(1ms)) {
    if (has_passed(give_up)) return false;
  }
  return true;
}

void with_enough_time(std::chrono::milliseconds first,
                      const std::function<bool(std::chrono::milliseconds)>& attempt) {
  for (auto limit = first; limit < 1min; limit *= 4) {
    const auto expiry = after(limit);
    if (attempt(limit)) return;
    REQUIRE_MESSAGE(has_passed(expiry), "a limit of ", format_duration(limit), " struck early");
    MESSAGE("a limit of ", format_duration(limit), " was too short");
  }
  FAIL("no limit was long enough");
}

bool is_alive(pid_t pid) {
  const auto stat = slurp(internal::proc_path(pid, "stat"));
  return !stat.empty() && !contains(stat, ") Z ");
}

std::vector<pid_t> worker_processes() {
  std::vector<pid_t> found;
  std::set<pid_t> wardens;
  std::set<pid_t> hosts{::getpid()};
  std::set<pid_t> shells;
  for (const auto& [pid, parent] : internal::tree_of(::getpid())) {
    const auto words = slurp(internal::proc_path(pid, "cmdline"));
    if (shells.contains(parent)) {
      (contains(words, "--bulkhead-agent") ? hosts : shells).insert(pid);
    } else if (parent == ::getpid() &&
               (words == std::string{"sh"} + '\0' || name_of(pid) == "env")) {
      shells.insert(pid);
    } else if (hosts.contains(parent) && is_like_a_warden(pid)) {
      wardens.insert(pid);
    } else if (parent != 0 && !wardens.contains(parent)) {
      found.push_back(pid);
    }
  }
  return found;
}

std::vector<pid_t> processes_named(std::string_view name) {
  std::vector<pid_t> found;
  for (const auto& member : internal::tree_of(::getpid())) {
    if (name_of(member.pid) == name) found.push_back(member.pid);
  }
  return found;
}

strings cgroups_of(pid_t host) {
  strings found;
  for (const auto& own : {internal::own_cgroup(""), internal::own_cgroup("memory")}) {
    if (!own) continue;
    const fs::path home = own->ends_with("/bulkhead-host") ? *own + "/.." : *own;
    std::error_code unreadable;
    for (const auto& entry : fs::directory_iterator{home, unreadable}) {
      const auto name = entry.path().filename().string();
      if (name.starts_with("bulkhead-" + std::to_string(host) + '-')) found.push_back(name);
    }
  }
  return found;
}

std::set<int> open_descriptors() {
  std::set<int> found;
  for (const auto& entry : fs::directory_iterator{"/proc/self/fd"}) {
    found.insert(std::stoi(entry.path().filename()));
  }
  std::erase_if(found, [](int fd) { return ::fcntl(fd, F_GETFD) < 0; });  // The listing's own.
  return found;
}

std::size_t resident_bytes() { return internal::sample_process(::getpid()).value().own; }

scratch_folder::scratch_folder() {
  std::string name = fs::temp_directory_path() / "bulkhead-test-XXXXXX";
  REQUIRE(::mkdtemp(name.data()) != nullptr);
  path = fs::canonical(name);
}

scratch_folder::~scratch_folder() {
  std::error_code ignored;
  fs::remove_all(path, ignored);
}

meeting::meeting()
    : arrivals_{make_fifo(folder_ / "arrivals")}, releases_{make_fifo(folder_ / "releases")} {}

std::string meeting::script() const {
  return "echo $$ > " + folder_ / "arrivals" + "; read go < " + folder_ / "releases";
}

bool meeting::has_arrival(std::chrono::milliseconds patience) const {
  pollfd ready{arrivals_.get(), POLLIN, 0};
  const auto wait = static_cast<int>(patience.count());
  return internal::uninterrupted([&] { return ::poll(&ready, 1, wait); }) == 1;
}

pid_t meeting::arrival() {
  std::string line;
  for (char c = 0; c != '\n'; line += c) {
    REQUIRE_MESSAGE(has_arrival(1min), "no worker arrived");
    REQUIRE(::read(arrivals_.get(), &c, 1) == 1);
  }
  return std::stoi(line);
}

void meeting::release(int workers) {
  const std::string lines(static_cast<std::size_t>(workers), '\n');
  REQUIRE(::write(releases_.get(), lines.data(), lines.size()) == workers);
}

leak_check::~leak_check() {
  if (--living > 0) return;
  CHECK_MESSAGE(internal::children_of(::getpid()).empty(), "a process or a zombie is left");
  CHECK_MESSAGE(cgroups_of(::getpid()).empty(), "a cgroup is left");
  CHECK_MESSAGE(open_descriptors() == descriptors_, "a descriptor is left");
  internal::exterminate_children();
}

void fixture::check_at_rest(const runtime& which) {
  CHECK(which.snapshot().slots_held == 0);
  CHECK(worker_processes().empty());
}

}  // namespace test

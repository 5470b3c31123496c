// bench_nodes CASE COUNT LAUNCHER...: one round of one case, on the node that the launcher reaches.
// The clock starts once the node has answered.

#include <sys/resource.h>
#include <sys/socket.h>

#include <iomanip>
#include <numeric>
#include <thread>

#include <bulkhead/bulkhead.hpp>

#include "bench/service.hpp"
#include "bench/talker.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/process/launch.hpp"
#include "libcore/process/memory.hpp"

namespace bench {
namespace {

using namespace bulkhead;
using words = std::vector<std::string>;
using figures = std::vector<double>;

const task doze{"doze", [](int ms) { std::this_thread::sleep_for(std::chrono::milliseconds{ms}); }};

void connect(runtime& rt, const words& launcher, std::size_t count = 1) {
  for (std::size_t number = 0; number < count; ++number) {
    verify(rt.add_node({std::to_string(number), launcher}).has_value());
  }
  verify(rt.drain_node(local_node().name).has_value());
  for (const auto& one : rt.nodes()) verify(rt.probe(one.name).has_value());
}

figures warm_item(std::size_t count, const words& launcher) {
  runtime rt;
  connect(rt, launcher);
  std::vector<std::size_t> items(count);
  std::iota(items.begin(), items.end(), 0);
  return {nanoseconds_each(count, [&] {
    const auto squares =
        rt.map(square, items, {.memory = cap, .isolation = isolation::warm, .per_node = 2});
    verify(std::ranges::equal(squares.value(), items, {}, {}, [](auto x) { return x * x; }));
  })};
}

/// The time of one worker that each item takes up, waiting included.
double turn_of_a_worker(runtime& rt, std::size_t count, int ms, std::size_t per_node) {
  const auto workers = static_cast<double>(per_node * rt.nodes().size());
  return workers * nanoseconds_each(count, [&] {
           const run_options options{
               .memory = cap, .isolation = isolation::warm, .per_node = per_node};
           verify(rt.map(doze, std::vector(count, ms), options).has_value());
         });
}

figures sleeping_items(std::size_t count, const words& launcher) {
  runtime rt;
  connect(rt, launcher);
  return {turn_of_a_worker(rt, count, 10, 4)};
}

double own_cpu_ns() {
  timespec used{};
  ::clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  return 1e9 * static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec);
}

double peak_bytes() {
  const auto status = internal::read_file("/proc/self/status").value();
  return 1024 * static_cast<double>(internal::number_after(status, "VmHWM:").value());
}

/// A worker's turn for an item of 200 ms, the host's CPU time for it, and its memory for a node.
figures many_nodes(std::size_t count, const words& launcher) {
  rlimit descriptors{};
  ::getrlimit(RLIMIT_NOFILE, &descriptors);
  descriptors.rlim_cur = descriptors.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &descriptors);
  {
    runtime first;  // What is paid only once is no cost of a node.
    connect(first, launcher);
    verify(first.run(square, 2) == 4U);
  }
  runtime rt;
  const double bytes_before = peak_bytes();
  connect(rt, launcher, count);
  const auto items = 40 * count;
  const double cpu_before = own_cpu_ns();
  const double turn = turn_of_a_worker(rt, items, 200, 1);
  return {turn, (own_cpu_ns() - cpu_before) / static_cast<double>(items),
          (peak_bytes() - bytes_before) / static_cast<double>(count)};
}

double with_a_lease(std::size_t count, const words& launcher, auto work) {
  runtime rt;
  connect(rt, launcher);
  pool workers{rt, {.max_workers = 1}};
  auto held = workers.acquire(serving, {.memory = cap}).value();
  return nanoseconds_each(count, [&] { work(held); });
}

figures lease_call(std::size_t count, const words& launcher) {
  return {with_a_lease(count, launcher, [&](auto& held) {
    for (std::size_t turn = 0; turn < count; ++turn) verify(held.call(same, turn) == turn);
  })};
}

figures row(std::size_t count, const words& launcher) {
  return {with_a_lease(count, launcher, [&](auto& held) {
    std::size_t bytes = 0;
    const auto ended =
        held.stream(emit, count, {}, [&](const std::string& one) { bytes += one.size(); });
    verify(ended && bytes == count * row_size);
  })};
}

/// A shell behind the launcher, with nothing of Bulkhead in between.
class bare_link {
 public:
  /// Returns once the shell has begun `script`.
  bare_link(words launcher, const std::string& script) {
    launcher.emplace_back("sh");
    process_.emplace(launcher, internal::current_environment(), ends_.theirs.get(), STDERR_FILENO);
    send("echo; " + script + '\n');
    receive(1);
  }

  void send(std::string_view bytes) const { verify(internal::write_all(ends_.ours.get(), bytes)); }
  void receive(std::size_t bytes) {
    while (bytes > 0) {
      const auto count = ::read(ends_.ours.get(), buffer_.data(), std::min(bytes, buffer_.size()));
      verify(count > 0);
      bytes -= static_cast<std::size_t>(count);
    }
  }

 private:
  decltype(internal::socket_pair(0)) ends_ = internal::socket_pair(SOCK_STREAM);
  std::optional<internal::launched_program> process_;
  std::string buffer_ = std::string(128_KiB, '\0');
};

figures bare_round_trip(std::size_t count, const words& launcher) {
  bare_link link{launcher, "exec cat"};
  return {nanoseconds_each(count, [&] {
    for (std::size_t turn = 0; turn < count; ++turn) {
      link.send("8 bytes.");
      link.receive(8);
    }
  })};
}

figures call_on_node(std::size_t count, const words& launcher) {
  runtime rt;
  connect(rt, launcher);
  return {calls_between_actors(rt, count)};
}

figures call_here(std::size_t count, const words& /*launcher*/) {
  runtime rt;
  return {calls_between_actors(rt, count)};
}

figures bare_row(std::size_t count, const words& launcher) {
  bare_link link{launcher, "exec cat /dev/zero"};
  return {nanoseconds_each(count, [&] { link.receive(count * row_size); })};
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  bulkhead::init(argc, argv);
  const std::map<std::string, figures (*)(std::size_t, const words&)> cases{
      {"warm_item", warm_item},   {"sleeping_items", sleeping_items},   {"many_nodes", many_nodes},
      {"lease_call", lease_call}, {"bare_round_trip", bare_round_trip}, {"row", row},
      {"bare_row", bare_row},     {"call_on_node", call_on_node},       {"call_here", call_here}};
  if (argc < 4 || !cases.contains(argv[1])) {
    std::cerr << "usage: bench_nodes CASE COUNT LAUNCHER..., with one of:\n";
    for (const auto& one : cases) std::cerr << "  " << one.first << '\n';
    return 2;
  }
  for (const double figure : cases.at(argv[1])(std::stoul(argv[2]), {argv + 3, argv + argc})) {
    std::cout << std::setprecision(12) << figure << '\n';
  }
}

// The library's paths, each under a cap. The spawner is running before the clock starts.

#include <sys/resource.h>

#include <numeric>
#include <ranges>
#include <thread>

#include <bulkhead/bulkhead.hpp>

#include "bench/service.hpp"
#include "libcore/process/memory.hpp"

namespace bench {
namespace {

using namespace bulkhead;
using namespace std::chrono_literals;

const task echo{"echo", [](std::string text) { return text; }};
const task doze{"doze", [](int seconds) { ::sleep(static_cast<unsigned>(seconds)); }};

runtime started(std::size_t slots = 8) {
  rlimit descriptors{};
  ::getrlimit(RLIMIT_NOFILE, &descriptors);
  descriptors.rlim_cur = descriptors.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &descriptors);
  runtime rt{{.slots = slots}};
  verify(rt.run(square, 2).value() == 4);
  return rt;
}

double peak_bytes() {
  const auto status = internal::read_file("/proc/self/status").value();
  return 1024 * static_cast<double>(internal::number_after(status, "VmHWM:").value());
}

template <std::size_t Concurrency, isolation Level>
double mapped(std::size_t count) {
  auto rt = started();
  std::vector<std::size_t> items(count);
  std::iota(items.begin(), items.end(), 0);
  return nanoseconds_each(count, [&] {
    const auto squares =
        rt.map(square, items, {.memory = cap, .concurrency = Concurrency, .isolation = Level});
    verify(std::ranges::equal(squares.value(), items, {}, {}, [](auto x) { return x * x; }));
  });
}

double fresh_apart(std::size_t count) {
  auto rt = started();
  return nanoseconds_apart(count, [&] { verify(rt.run(square, 3, {.memory = cap}).value() == 9); });
}

double fresh_from_large_host(std::size_t count) {
  const std::string ballast(1_GiB, 'x');
  const double each = mapped<1, isolation::fresh>(count);
  verify(ballast[count] == 'x');
  return each;
}

double each_warm(std::size_t count) {
  auto rt = started();
  return nanoseconds_each(count, [&] {
    std::size_t right = 0;
    const auto ended = rt.for_each(
        square, std::views::iota(std::size_t{0}, count),
        {.memory = cap, .concurrency = 2, .isolation = isolation::warm},
        [&](std::size_t x, const outcome<std::size_t>& done) { right += *done == x * x ? 1 : 0; });
    verify(ended && right == count);
  });
}

double large_string(std::size_t count) {
  auto rt = started();
  const std::string sent(large_size, 'x');
  return nanoseconds_each(count, [&] {
    for (std::size_t round = 0; round < count; ++round) {
      verify(*rt.run(echo, sent, {.memory = 4 * large_size}) == sent);
    }
  });
}

double stopped_by_deadline(std::size_t count) {
  auto rt = started();
  return nanoseconds_each(count, [&] {
    for (std::size_t round = 0; round < count; ++round) {
      const auto done = rt.run(doze, 9, {.memory = cap, .deadline = after(200ms)});
      verify(done.error().kind == failure_kind::timeout);
    }
  });
}

struct leased {
  explicit leased(std::size_t workers) : rt{started(workers)}, warm{rt, {.max_workers = workers}} {
    while (leases.size() < workers)
      leases.push_back(warm.acquire(serving, {.memory = cap}).value());
  }

  runtime rt;
  pool warm;
  std::vector<lease<service>> leases;
};

/// The calls are shared among as many threads, each with a worker of its own.
template <std::size_t Callers>
double lease_calls(std::size_t count) {
  leased all{Callers};
  return nanoseconds_each(count, [&] {
    std::vector<std::jthread> callers;
    for (auto& one : all.leases) {
      callers.emplace_back([&] {
        for (std::size_t round = 0; round < count / Callers; ++round) {
          verify(*one.call(same, round, {.timeout = 1min}) == round);
        }
      });
    }
  });
}

template <bool SlowSink>
double streamed_rows(std::size_t count) {
  leased one{1};
  std::size_t bytes = 0;
  const double each = nanoseconds_each(count, [&] {
    one.leases.front()
        .stream(emit, count, {},
                [&](const std::string& row) {
                  bytes += row.size();
                  if (SlowSink && bytes % (10'000 * row_size) == 0)
                    std::this_thread::sleep_for(1ms);
                })
        .value();
  });
  verify(bytes == count * row_size);
  return each;
}

/// `count` is the number of workers: the cost of starting each and calling it ten times.
double live_workers(std::size_t count) {
  std::optional<leased> all;
  return nanoseconds_each(count, [&] {
    all.emplace(count);
    for (std::size_t round = 0; round < 10; ++round) {
      for (auto& one : all->leases) verify(*one.call(same, round) == round);
    }
  });
}

/// The host's bytes for each live worker.
double live_worker_memory(std::size_t count) {
  const auto resident = [] {
    return static_cast<double>(internal::sample_process(::getpid())->own);
  };
  const leased first{1};
  const double before = resident();
  const leased all{count};
  return (resident() - before) / static_cast<double>(count);
}

/// The CPU time of the host, the spawner and `count` warm workers in one idle second.
double idle_cpu(std::size_t count) {
  const leased all{count};
  const auto used = [] {
    std::uint64_t total = 0;
    for (const auto& member : internal::tree_of(::getpid())) {
      for (const pid_t thread : internal::threads_of(member.pid)) {
        if (thread == ::gettid()) continue;  // It does this measuring, and nothing else.
        const auto path = internal::proc_path(member.pid, "task/" + std::to_string(thread));
        total += internal::number_after(internal::read_file(path + "/schedstat").value()).value();
      }
    }
    return static_cast<double>(total);
  };
  std::this_thread::sleep_for(500ms);
  const double before = used();
  std::this_thread::sleep_for(1s);
  return used() - before;
}

template <case_function Work>
double peak_after(std::size_t count) {
  Work(count);
  return peak_bytes();
}

}  // namespace

case_table library_cases() {
  return {{"fresh", mapped<1, isolation::fresh>},
          {"fresh_apart", fresh_apart},
          {"fresh_from_large_host", fresh_from_large_host},
          {"fresh_by_2", mapped<2, isolation::fresh>},
          {"warm_by_2", mapped<2, isolation::warm>},
          {"warm_by_8", mapped<8, isolation::warm>},
          {"for_each", each_warm},
          {"for_each_memory", peak_after<each_warm>},
          {"lease_call", lease_calls<1>},
          {"lease_call_by_8", lease_calls<8>},
          {"row", streamed_rows<false>},
          {"slow_sink_memory", peak_after<streamed_rows<true>>},
          {"large_string", large_string},
          {"deadline", stopped_by_deadline},
          {"live_workers", live_workers},
          {"live_worker_memory", live_worker_memory},
          {"idle_cpu", idle_cpu}};
}

}  // namespace bench

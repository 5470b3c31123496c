// test_statics SCENARIO [exec]: a program whose static initializers do what a fork does not
// survive. They read the scenario from BULKHEAD_TEST_STATICS, and their file from
// BULKHEAD_TEST_FILE.

#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <future>
#include <iostream>
#include <numeric>
#include <random>
#include <set>
#include <thread>

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead;
using namespace std::chrono_literals;

namespace {

std::string variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

bool wants(std::string_view part) {
  return variable("BULKHEAD_TEST_STATICS").find(part) != std::string::npos;
}

/// A thread pool of one, which finishes its queue when it is destroyed.
class background {
 public:
  std::future<void> post(std::function<void()> work) {
    const std::scoped_lock lock{mutex_};
    changed_.notify_one();
    return queue_.emplace_back(std::move(work)).get_future();
  }

 private:
  void serve(const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    while (changed_.wait(lock, stop, [this] { return !queue_.empty(); })) {
      queue_.front()();
      queue_.pop_front();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::deque<std::packaged_task<void()>> queue_;
  std::jthread thread_{[this](const std::stop_token& stop) { serve(stop); }};
};

int sum_in_parallel(int count) {
  int sum = 0;
#pragma omp parallel for reduction(+ : sum) num_threads(4)
  for (int i = 1; i <= count; ++i) sum += i;
  return sum;
}

const std::string path = variable("BULKHEAD_TEST_FILE");
const auto helper = wants("thread") ? std::make_unique<background>() : nullptr;
const int warmed_up = wants("openmp") ? sum_in_parallel(3) : 0;
const std::string table(wants("table") ? 100_MiB : 0, 'x');
const bool is_slow = wants("slow") && is_worker() && (std::this_thread::sleep_for(1s), true);
std::ifstream records{wants("ifstream") ? path : ""};
std::ofstream journal{wants("ofstream") && !is_worker() ? path : ""};
std::mt19937_64 engine{std::random_device{}()};

const task on_the_pool{"on_the_pool", [](int x) {
                         helper->post([&x] { x *= 2; }).get();
                         return x;
                       }};
const task logs{"logs", [](int x) {
                  helper->post([x] { std::ofstream{path, std::ios::app} << x << '\n'; });
                  return x;
                }};
const task sums{"sums", [](int count) { return sum_in_parallel(count); }};
const task hogs{"hogs",
                [](int mib) { return std::string(mib * 1_MiB, 'x').size() + table.size(); }};
const task hogs_on_the_pool{"hogs_on_the_pool", [](int mib) {
                              std::string held;
                              helper->post([&] { held.assign(mib * 1_MiB, 'x'); }).get();
                              return held.size();
                            }};
const task looks_up{"looks_up", [](int record) {
                      records.seekg(record * 8L);
                      std::this_thread::sleep_for(1ms);
                      int number = -1;
                      records >> number;
                      return number;
                    }};
const task draws{"draws", [](int /*unused*/) { return engine(); }};
const task knows{"knows", [](int /*unused*/) { return is_worker(); }};

void show(const auto& answer) {
  std::cout << (answer ? nlohmann::json(*answer).dump()
                       : std::string{to_string(answer.error().kind)})
            << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  init(argc, argv);
  const std::string scenario = argv[1];
  runtime_options chosen{.start = argc > 2 ? start_method::exec : start_method::automatic};
  for (const auto which : {mechanism::cgroup, mechanism::rlimit, mechanism::watch}) {
    if (to_string(which) == variable("BULKHEAD_TEST_MECHANISM")) chosen.mechanism = which;
  }
  runtime rt{chosen};
  const run_options capped{.memory = 64_MiB, .timeout = 30s};

  if (scenario == "pool") {
    show(rt.map(on_the_pool, {1, 2, 3}, capped));
    show(rt.map(on_the_pool, {1, 2, 3}, {.timeout = 30s, .isolation = isolation::warm}));
  } else if (scenario == "log") {
    show(rt.map(logs, {7, 7, 7}, capped));
  } else if (scenario == "sum") {
    show(rt.run(sums, 100, capped));
  } else if (scenario == "cap") {
    for (const int mib : {40, 200}) show(rt.run(hogs, mib, capped));
    show(rt.run(hogs_on_the_pool, 200, capped));
    std::cout << (rt.run(hogs, 1, capped).usage.peak_bytes < 32_MiB) << '\n';
  } else if (scenario == "confined") {
    show(rt.run(on_the_pool, 2, {.confine = confinement{}}));
    show(rt.run(logs, 7, {.confine = confinement{}}));
  } else if (scenario == "timeout") {
    show(rt.run(knows, 0, {.timeout = 900ms}));
  } else if (scenario == "look-up") {
    std::vector<int> numbers(400);
    std::iota(numbers.begin(), numbers.end(), 0);
    std::cout << (rt.map(looks_up, numbers, {.concurrency = 4}).value() == numbers) << '\n';
  } else if (scenario == "draw") {
    journal << "kept" << std::flush;
    const auto drawn = rt.map(draws, std::vector(8, 0)).value();
    std::cout << std::set(drawn.begin(), drawn.end()).size() << ' ' << is_worker() << '\n';
    show(rt.run(knows, 0));
  }
}

// What isolation costs in practice: parsing a folder of JSON files, in workers and in plain
// threads.

#include <atomic>
#include <filesystem>
#include <fstream>
#include <thread>

#include <bulkhead/bulkhead.hpp>

#include "bench/cases.hpp"

namespace bench {
namespace {

using namespace bulkhead;

constexpr std::size_t parsers = 2;

std::size_t total_quantity(const std::filesystem::path& file) {
  std::size_t total = 0;
  for (const auto& line : nlohmann::json::parse(std::ifstream{file})) {
    total += line.at("quantity").get<std::size_t>();
  }
  return total;
}

const task add_up_order{"add_up_order", total_quantity};

/// Files of 10 to 190 kB, 100 kB on average. Removed on destruction.
class order_folder {
 public:
  explicit order_folder(std::size_t count) {
    verify(::mkdtemp(path_.data()) != nullptr);
    while (files.size() < count) write_order(100 * (1 + files.size() % 19));
  }
  order_folder(const order_folder&) = delete;
  order_folder& operator=(const order_folder&) = delete;
  ~order_folder() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  std::vector<std::filesystem::path> files;
  std::vector<std::size_t> totals;

 private:
  void write_order(std::size_t lines) {
    std::ofstream out{files.emplace_back(path_ + '/' + std::to_string(files.size()) + ".json")};
    for (std::size_t line = 1; line <= lines; ++line) {
      out << (line == 1 ? '[' : ',') << R"({"article": "A-)" << line * 7919 << R"(", "quantity": )"
          << line << R"(, "price": 12.95, "tags": ["steel", "metric"], "in_stock": true})" << '\n';
    }
    verify(!(out << ']').flush().fail());
    totals.push_back(lines * (lines + 1) / 2);
  }

  std::string path_ = std::filesystem::temp_directory_path() / "bulkhead-bench-XXXXXX";
};

double json_in_threads(std::size_t count) {
  const order_folder orders{count};
  std::vector<std::size_t> totals(count);
  std::atomic<std::size_t> next = 0;
  return nanoseconds_each(count, [&] {
    std::vector<std::jthread> threads;
    while (threads.size() < parsers) {
      threads.emplace_back([&] {
        for (auto at = next++; at < count; at = next++)
          totals[at] = total_quantity(orders.files[at]);
      });
    }
    threads.clear();
    verify(totals == orders.totals);
  });
}

/// From the making of the runtime to its end.
template <isolation Level>
double json_in_workers(std::size_t count) {
  const order_folder orders{count};
  return nanoseconds_each(count, [&] {
    const run_options options{.memory = cap,
                              .timeout = std::chrono::minutes{1},
                              .concurrency = parsers,
                              .isolation = Level};
    verify(runtime{}.map(add_up_order, orders.files, options) == orders.totals);
  });
}

}  // namespace

case_table workload_cases() {
  return {{"json_in_threads", json_in_threads},
          {"json_fresh", json_in_workers<isolation::fresh>},
          {"json_warm", json_in_workers<isolation::warm>}};
}

}  // namespace bench

// bench_paths CASE COUNT: one round of one case. The floors share this program with the library, so
// that both fork with the same libraries loaded.

#include <iomanip>

#include <bulkhead/bulkhead.hpp>

#include "bench/cases.hpp"

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  auto cases = bench::floor_cases();
  cases.merge(bench::library_cases());
  cases.merge(bench::budget_cases());
  cases.merge(bench::interface_cases());
  cases.merge(bench::workload_cases());
  cases.merge(bench::actor_cases());
  cases.merge(bench::message_cases());
  cases.merge(bench::service_cases());
  if (argc != 3 || !cases.contains(argv[1])) {
    std::cerr << "usage: bench_paths CASE COUNT, with one of:\n";
    for (const auto& one : cases) std::cerr << "  " << one.first << '\n';
    return 2;
  }
  std::cout << std::setprecision(12) << cases[argv[1]](std::stoul(argv[2])) << '\n';
}

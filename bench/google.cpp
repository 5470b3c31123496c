#include <benchmark/benchmark.h>

#include "bench/subjects.hpp"

namespace {

void timed(benchmark::State& state, auto set_up) {
  auto function = set_up();
  benchmark::DoNotOptimize(&function);
  for ([[maybe_unused]] auto round : state) benchmark::DoNotOptimize(function());
}

}  // namespace

int main(int argc, char** argv) {
  benchmark::RegisterBenchmark("mix", [](auto& state) { timed(state, bench::mix); });
  benchmark::RegisterBenchmark("sum", [](auto& state) { timed(state, bench::sum); });
  benchmark::RegisterBenchmark("sort", [](auto& state) { timed(state, bench::sort); });
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}

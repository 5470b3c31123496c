// Libraries reserve far more memory than they touch. Under `auto` that must not matter.

#include <dlfcn.h>
#include <sys/resource.h>

#include <numeric>
#include <thread>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

const task multiplies{
    "multiplies", [](int threads) -> result<double> {
      void* library = ::dlopen("libopenblas.so.0", RTLD_NOW);
      if (library == nullptr) return task_error("no OpenBLAS");
      using product = void (*)(int, int, int, int, int, int, double, const double*, int,
                               const double*, int, double, double*, int);
      const auto dgemm = reinterpret_cast<product>(::dlsym(library, "cblas_dgemm"));
      constexpr int side = 200, row_major = 101, as_it_is = 111;
      const std::vector ones(std::size_t{side} * side, 1.0);
      std::vector products(static_cast<std::size_t>(threads), ones);
      std::vector<std::jthread> all;
      for (auto& one : products) {
        all.emplace_back([&] {
          for (int again = 0; again < 20; ++again) {
            dgemm(row_major, as_it_is, as_it_is, side, side, side, 1, ones.data(), side,
                  ones.data(), side, 0, one.data(), side);
          }
        });
      }
      all.clear();
      return products.back().back();
    }};

bool is_exempt() {
  const bool exempt = asked_mechanism() == mechanism::rlimit || is_sanitized() ||
                      std::getenv("BULKHEAD_TEST_EMULATED") != nullptr;
  if (exempt) skip("a forced rlimit counts reservations; sanitizers and emulation distort them");
  return exempt;
}

}  // namespace

TEST_SUITE_BEGIN("memory");

TEST_CASE_FIXTURE(fixture, "OpenBLAS works from two threads under a small cap") {
  if (is_exempt()) return;
  const auto done = rt.run(multiplies, 2, {.memory = 64_MiB, .timeout = 30s});
  if (status(done) == "task_error") return skip("OpenBLAS is not installed");
  CHECK(why(done) == "ok");
  CHECK(done.value() == 200);
}

TEST_CASE("many threads, or one with a huge stack, fit under a small cap") {
  if (is_exempt()) return;
  CHECK(why(runtime{options()}.run(act, "threads 32", {.memory = 64_MiB})) == "ok");

  rlimit before{};
  ::getrlimit(RLIMIT_STACK, &before);
  const rlimit huge{std::min<rlim_t>(256_MiB, before.rlim_max), before.rlim_max};
  ::setrlimit(RLIMIT_STACK, &huge);
  const auto done = runtime{options()}.run(act, "threads 1", {.memory = 64_MiB});
  ::setrlimit(RLIMIT_STACK, &before);
  CHECK(why(done) == "ok");
}

TEST_SUITE_END();

}  // namespace test

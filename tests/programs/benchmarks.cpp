// Benchmarks that misbehave, for the tests of `benchmark_main`.

#include <unistd.h>

#include <numeric>

#include <bulkhead/measure.hpp>

namespace {

using namespace bulkhead;

/// Returns its parameter, after doing `mischief` from 4 on.
auto failing_from_4(void (*mischief)()) {
  return [mischief](std::size_t n) {
    return [=] {
      if (n >= 4) mischief();
      return n;
    };
  };
}

const benchmark hangs{"hangs", complexity::constant, failing_from_4([] { ::sleep(300); })};
const benchmark crashes{"crashes", complexity::constant, failing_from_4(std::abort)};
const benchmark hogs{"hogs", complexity::constant,
                     failing_from_4([] { detail::keep(std::string(200_MiB, 'x')); })};
const benchmark same{"same", complexity::constant, failing_from_4([] {})};
const benchmark prints{"prints", complexity::constant, failing_from_4([] { std::puts("noise"); })};
const benchmark differs{"differs", complexity::constant,
                        [](std::size_t n) { return [n] { return n < 4 ? n : 0; }; }};
const benchmark slow_set_up{"slow_set_up", [] {
                              ::usleep(300'000);
                              return [] {};
                            }};
const benchmark marked_up{"<script>\"&\x1b\xff", [] { return [] { return 1.5; }; }};

std::vector<std::size_t> descending(std::size_t n) {
  std::vector<std::size_t> values(n);
  std::iota(values.rbegin(), values.rend(), 0);
  return values;
}

/// Returns how many elements it moved. Anything but the worst case means that the input was used.
std::size_t sort_worst_case(std::vector<std::size_t>& values) {
  std::size_t moves = 0;
  for (std::size_t sorted = 1; sorted < values.size(); ++sorted) {
    for (auto at = sorted; at > 0 && values[at - 1] > values[at]; --at, ++moves) {
      std::swap(values[at - 1], values[at]);
    }
  }
  if (moves != values.size() * (values.size() - 1) / 2) std::abort();
  return moves;
}

const benchmark insertion{"insertion", complexity::quadratic, descending, sort_worst_case};
const benchmark in_place{"in_place", complexity::n_log_n, descending,
                         [](auto& values) { std::ranges::sort(values); }};
const benchmark by_value{"by_value", complexity::n_log_n, descending,
                         [](std::vector<std::size_t> values) {
                           std::ranges::sort(values);
                           return values;
                         },
                         benchmark_options{.max_param = 4}};
const benchmark slow_input{"slow_input",
                           [] {
                             ::usleep(100'000);
                             return std::make_unique<int>(7);
                           },
                           [](std::unique_ptr<int> only) { return *only; }};
const benchmark with_options{"with_options", complexity::constant, failing_from_4([] {}),
                             benchmark_options{.params = {3}}};

}  // namespace

int main(int argc, char** argv) { return benchmark_main(argc, argv); }

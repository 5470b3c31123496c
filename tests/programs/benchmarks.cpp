// Benchmarks that misbehave, for the tests of `benchmark_main`.

#include <unistd.h>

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

}  // namespace

int main(int argc, char** argv) { return benchmark_main(argc, argv); }

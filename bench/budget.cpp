// One batch under a 1 GiB budget, in three ways. One job in twelve holds thirty times the memory of
// the rest. Each fills its memory and then holds it for a while. The shorter that is, the more it
// counts that a job which grows fills its memory again.

#include <bulkhead/bulkhead.hpp>

#include "bench/cases.hpp"

namespace bench {
namespace {

using namespace bulkhead;

constexpr std::size_t budget = 1_GiB;
constexpr std::size_t jobs = 32;
constexpr std::size_t small = 6_MiB;
constexpr std::size_t large = 30 * small;
/// For the shell and the programs themselves.
constexpr std::size_t margin = 6_MiB;

enum class caps : std::uint8_t { found, one_for_all, told };

template <caps How, int HeldMs>
double mixed_batch(std::size_t count) {
  std::vector<command> batch;
  for (std::size_t index = 0; index < count; ++index) {
    const auto size = index % 12 == 5 ? large : small;
    // dd keeps its buffer until the reader has gone.
    const auto script = "dd if=/dev/zero iflag=fullblock count=1 bs=" + std::to_string(size) +
                        " | { head -c 1 && sleep " + std::to_string(HeldMs) + "e-3; }";
    batch.push_back(
        {.argv = {"sh", "-c", script}, .memory = How == caps::told ? size + margin : 0});
  }
  // The first is what the driver makes of `--total-memory 1G -j32`.
  run_options options{.memory = budget / jobs, .concurrency = jobs, .memory_up_to = budget};
  if (How == caps::one_for_all) options = {.memory = large + margin, .concurrency = jobs};
  if (How == caps::told) options.memory = small + margin;

  runtime rt{{.slots = jobs, .memory_budget = budget}};
  verify(rt.probe().has_value());
  return nanoseconds_each(count, [&] {
    for (const auto& done : rt.map_settled(exec, batch, options)) {
      verify(done && done->out.size() == 1 && (How == caps::found || done.usage.attempts == 1));
    }
  });
}

}  // namespace

case_table budget_cases() {
  return {{"caps_found", mixed_batch<caps::found, 3000>},
          {"one_safe_cap", mixed_batch<caps::one_for_all, 3000>},
          {"caps_told", mixed_batch<caps::told, 3000>},
          {"brief_caps_found", mixed_batch<caps::found, 500>},
          {"brief_one_safe_cap", mixed_batch<caps::one_for_all, 500>},
          {"brief_caps_told", mixed_batch<caps::told, 500>}};
}

}  // namespace bench

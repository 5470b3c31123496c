// What the library's conveniences cost: structs beside tuples, and futures that wait.

#include <bulkhead/bulkhead.hpp>

#include "bench/cases.hpp"
#include "libcore/process/memory.hpp"

namespace bench {
namespace {

using namespace bulkhead;

struct reading {
  double x, y;
  std::size_t number;
  std::string label;
  bool operator==(const reading&) const = default;
};
using reading_tuple = std::tuple<double, double, std::size_t, std::string>;

// A message holds many, so that their encoding counts and not the call.
const task echo_structs{"echo_structs", [](std::vector<reading> all) { return all; }};
const task echo_tuples{"echo_tuples", [](std::vector<reading_tuple> all) { return all; }};
const task stay{"stay", [](int, int) { ::pause(); }};

template <class Batch>
double there_and_back(const task<Batch(Batch)>& work, std::size_t count) {
  constexpr std::size_t per_message = 1000;
  std::vector<Batch> batches(std::max<std::size_t>(count / per_message, 1));
  for (auto& batch : batches) {
    while (batch.size() < per_message) batch.push_back({0.5, 1.5, batch.size(), "a label"});
  }
  runtime rt;
  verify(rt.probe().has_value());
  return nanoseconds_each(batches.size() * per_message, [&] {
    const run_options options{.memory = cap, .concurrency = 1, .isolation = isolation::warm};
    verify(rt.map(work, batches, options) == batches);
  });
}

double bytes_in_status(std::string_view field) {
  const auto status = internal::read_file("/proc/self/status").value();
  return 1024 * static_cast<double>(internal::number_after(status, field).value());
}

/// In bytes. Each has a deadline and a stop token, which take room too.
double pending_future_memory(std::size_t count) {
  runtime rt{{.slots = 1}};
  const std::stop_source stop;
  const run_options options{
      .memory = cap, .deadline = after(std::chrono::hours{1}), .stop = stop.get_token()};
  const auto in_the_way = rt.submit(stay, {0, 0}, options);
  verify(!in_the_way.wait_for(std::chrono::milliseconds{200}));

  const double before = bytes_in_status("VmRSS:");
  std::vector<future<void>> pending;
  pending.reserve(count);
  while (pending.size() < count) pending.push_back(rt.submit(stay, {1, 2}, options));
  verify(rt.snapshot().queue_depth == count);
  return (bytes_in_status("VmRSS:") - before) / static_cast<double>(count);
}

}  // namespace

case_table interface_cases() {
  return {{"plain_struct", [](std::size_t count) { return there_and_back(echo_structs, count); }},
          {"same_tuple", [](std::size_t count) { return there_and_back(echo_tuples, count); }},
          {"pending_future_memory", pending_future_memory}};
}

}  // namespace bench

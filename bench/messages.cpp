// Messages through an `actor_ref`, to and between capped actors.

#include <filesystem>

#include "bench/talker.hpp"
#include "libcore/process/memory.hpp"

namespace bench {
namespace {

double call_from_thread(std::size_t count) {
  bulkhead::runtime rt;
  return talker{}.time_calls(new_talker(rt), count);
}

double call_between_actors(std::size_t count) {
  bulkhead::runtime rt;
  return calls_between_actors(rt, count);
}

double send_between_actors(std::size_t count) {
  bulkhead::runtime rt;
  return new_talker(rt).call(&talker::time_sends, {new_talker(rt), count}).value();
}

/// Each actor has been called by the host, and has passed a token on, `laps` times.
std::vector<talker_ref> ring_of(bulkhead::runtime& rt, std::size_t size, std::size_t laps) {
  std::vector<talker_ref> ring(size);
  for (auto& one : ring) one = new_talker(rt);
  for (std::size_t lap = 0; lap < laps; ++lap) {
    for (std::size_t at = 0; at < size; ++at) {
      ring[at].call(&talker::set_next, ring[(at + 1) % size]).value();
    }
  }
  ring.front().call(&talker::circulate, laps * size).value();
  return ring;
}

double hop_in_ring(std::size_t count) {
  bulkhead::runtime rt{{.slots = ring_size}};
  const auto ring = ring_of(rt, ring_size, warming_laps);
  const auto hops = count / ring_size * ring_size;
  return nanoseconds_each(hops, [&] { ring.front().call(&talker::circulate, hops).value(); });
}

/// What `measure` grows by in the host, for each of `count` actors that all talk.
double growth_for_each_actor(std::size_t count, double (*measure)()) {
  bulkhead::runtime rt{{.slots = count + 2}};
  ring_of(rt, 2, warming_laps);
  const double before = measure();
  ring_of(rt, count, warming_laps);
  return (measure() - before) / static_cast<double>(count);
}

double memory_for_each_actor(std::size_t count) {
  return growth_for_each_actor(count, [] {
    return static_cast<double>(bulkhead::internal::sample_process(::getpid())->own);
  });
}

double descriptors_for_each_actor(std::size_t count) {
  return growth_for_each_actor(count, [] {
    return static_cast<double>(
        std::ranges::distance(std::filesystem::directory_iterator{"/proc/self/fd"}));
  });
}

}  // namespace

case_table message_cases() {
  return {{"call_from_thread", call_from_thread},
          {"call_between_actors", call_between_actors},
          {"send_between_actors", send_between_actors},
          {"hop_in_ring", hop_in_ring},
          {"memory_for_each_actor", memory_for_each_actor},
          {"descriptors_for_each_actor", descriptors_for_each_actor}};
}

}  // namespace bench

// Keyed actors and saved state, beside plain actors.

#include <bulkhead/bulkhead.hpp>

#include "bench/state.hpp"

namespace bench {
namespace {

struct saver {
  explicit saver(const std::string& /*key*/) {}
  std::size_t same(std::size_t value) const { return value; }
  std::size_t save(std::size_t value, bulkhead::context& ctx) {
    state[0] = static_cast<std::uint32_t>(value);
    ctx.save(state).value();
    return value;
  }
  std::size_t saved(bulkhead::context& ctx) {
    verify(ctx.restore(state).value());
    return state[0];
  }

  hundred_bytes state{};
};

const bulkhead::behaviour<saver(std::string)> saving{"saver"};
const bulkhead::method echoed{saving, "same", &saver::same};
const bulkhead::method save{saving, "save", &saver::save};
const bulkhead::method saved{saving, "saved", &saver::saved};

/// The first call is not timed, since it may start the actor.
double time_each_call(std::size_t count, auto call) {
  call(count).value();
  return nanoseconds_each(count, [&] {
    for (std::size_t value = 0; value < count; ++value) verify(call(value) == value);
  });
}

double call_plain_actor(std::size_t count) {
  bulkhead::runtime rt;
  const auto actor = rt.spawn(saving, "", {.memory = cap}).value();
  return time_each_call(count, [&](std::size_t value) { return actor.call(echoed, value); });
}

/// It looks the key up for each call.
double call_live_key(std::size_t count) {
  bulkhead::runtime rt;
  const auto all = rt.keyed(saving, {}, {.memory = cap}).value();
  return time_each_call(count, [&](std::size_t value) { return all["alice"].call(echoed, value); });
}

/// Each call finds the actor asleep. A key also reports that it is idle, and then that it is not.
double time_calls_apart(std::size_t count, const bulkhead::actor_ref<saver>& actor) {
  time_each_call(100, [&](std::size_t value) { return actor.call(echoed, value); });
  double total = 0;
  for (std::size_t value = 0; value < count; ++value) {
    std::this_thread::sleep_for(std::chrono::milliseconds{5});
    total += nanoseconds_each(count, [&] { verify(actor.call(echoed, value) == value); });
  }
  return total;
}

double call_plain_actor_apart(std::size_t count) {
  bulkhead::runtime rt;
  return time_calls_apart(count, rt.spawn(saving, "", {.memory = cap}).value());
}

double call_live_key_apart(std::size_t count) {
  bulkhead::runtime rt;
  return time_calls_apart(count, rt.keyed(saving, {}, {.memory = cap}).value()["alice"]);
}

double time_saves(std::size_t count, const std::string& file) {
  bulkhead::runtime rt{{.state_file = file}};
  const auto actor = rt.spawn(saving, "", {.memory = cap, .name = "alice"}).value();
  const auto each =
      time_each_call(count, [&](std::size_t value) { return actor.call(save, value); });
  verify(actor.call(saved) == count - 1);
  return each;
}

double save_in_memory(std::size_t count) { return time_saves(count, ""); }

double save_in_file(std::size_t count) { return time_saves(count, scratch_database{}.path); }

double spawn_and_call(std::size_t count) {
  bulkhead::runtime rt{{.slots = count + 1}};
  return time_each_call(count, [&](std::size_t value) {
    return rt.spawn(saving, std::to_string(value), {.memory = cap}).value().call(echoed, value);
  });
}

double spawn_alone(std::size_t count) {
  bulkhead::runtime rt{{.slots = count + 1}};
  return time_each_call(count, [&](std::size_t value) {
    return rt.spawn(saving, "", {.memory = cap}).transform([&](const auto&) { return value; });
  });
}

double time_wakes(std::size_t count, std::size_t slots) {
  bulkhead::runtime rt{{.slots = slots}};
  const auto all = rt.keyed(saving, {}, {.memory = cap}).value();
  return time_each_call(count, [&](std::size_t value) { return all[value].call(echoed, value); });
}

double wake_key(std::size_t count) { return time_wakes(count, count + 1); }

double wake_key_in_8_slots(std::size_t count) { return time_wakes(count, 8); }

}  // namespace

case_table service_cases() {
  return {{"call_plain_actor", call_plain_actor},
          {"call_live_key", call_live_key},
          {"call_plain_actor_apart", call_plain_actor_apart},
          {"call_live_key_apart", call_live_key_apart},
          {"save_in_memory", save_in_memory},
          {"save_in_file", save_in_file},
          {"spawn_alone", spawn_alone},
          {"spawn_and_call", spawn_and_call},
          {"wake_key", wake_key},
          {"wake_key_in_8_slots", wake_key_in_8_slots}};
}

}  // namespace bench

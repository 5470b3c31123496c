#pragma once

#include <bulkhead/bulkhead.hpp>

#include "bench/cases.hpp"

// The actor whose messages are timed, both here and on nodes.
namespace bench {

struct talker;
using talker_ref = bulkhead::actor_ref<talker>;

struct talker {
  std::size_t same(std::size_t value) const { return value; }
  void add(std::size_t value) { sum += value; }
  std::size_t take_sum() { return std::exchange(sum, 0); }

  /// These two return nanoseconds for each message.
  double time_calls(talker_ref other, std::size_t count) const {
    return nanoseconds_each(count, [&] {
      for (std::size_t value = 0; value < count; ++value) {
        verify(other.call(&talker::same, value) == value);
      }
    });
  }
  double time_sends(talker_ref other, std::size_t count) const {
    return nanoseconds_each(count, [&] {
      for (std::size_t value = 0; value < count; ++value) other.send(&talker::add, value).value();
      verify(other.call(&talker::take_sum) == count * (count - 1) / 2);
    });
  }

  void set_next(talker_ref given) { next = given; }
  /// Answers when a token that this actor sends round the ring has made that many hops.
  void circulate(std::size_t hops, bulkhead::reply<void> done) {
    when_home = std::move(done);
    pass(hops);
  }
  void pass(std::size_t hops_left) {
    hops_left == 0 ? when_home.answer() : next.send(&talker::pass, hops_left - 1).value();
  }

  std::size_t sum = 0;
  talker_ref next;
  bulkhead::reply<void> when_home;
};

inline const bulkhead::behaviour<talker()> talking{"talker"};
inline const std::tuple talker_methods{bulkhead::method{talking, "same", &talker::same},
                                       bulkhead::method{talking, "add", &talker::add},
                                       bulkhead::method{talking, "take_sum", &talker::take_sum},
                                       bulkhead::method{talking, "time_calls", &talker::time_calls},
                                       bulkhead::method{talking, "time_sends", &talker::time_sends},
                                       bulkhead::method{talking, "set_next", &talker::set_next},
                                       bulkhead::method{talking, "circulate", &talker::circulate},
                                       bulkhead::method{talking, "pass", &talker::pass}};

inline talker_ref new_talker(bulkhead::runtime& rt) {
  return rt.spawn(talking, {.memory = cap}).value();
}

/// The pair's first messages, which go through the router, are timed too.
inline double calls_between_actors(bulkhead::runtime& rt, std::size_t count) {
  return new_talker(rt).call(&talker::time_calls, {new_talker(rt), count}).value();
}

}  // namespace bench

// Calls from a CAF actor: to a capped actor, through its `actor_ref` or its CAF handle, and to a
// plain actor in the same process. All run on CAF's default scheduler, and none has a timeout.

#include <algorithm>
#include <utility>

#include <bulkhead/caf.hpp>

#include "bench/service.hpp"

namespace bench {
namespace {

constexpr std::size_t many_at_once = 2000;

/// Makes `count` calls in bursts. A burst is sent when the previous burst is fully answered.
class burst_caller {
 public:
  /// Asks the server to echo `value`. The response handler must call `caller.on_reply`.
  using send_function =
      std::function<void(caf::event_based_actor* self, std::size_t value, burst_caller& caller)>;

  burst_caller(send_function send, std::size_t count, std::size_t burst_size)
      : send_{std::move(send)}, count_{count}, burst_size_{burst_size} {}

  /// Returns when the calling actor has ended.
  void run(caf::actor_system& system) {
    const caf::scoped_actor waiter{system};
    waiter->wait_for(system.spawn([this](caf::event_based_actor* self) { send_burst(self); }));
    verify(right_ == count_);
  }

  void on_reply(caf::event_based_actor* self, bool is_right) {
    right_ += is_right ? 1 : 0;
    if (++answered_ == sent_) send_burst(self);
  }

 private:
  void send_burst(caf::event_based_actor* self) {
    const auto end = std::min(sent_ + burst_size_, count_);
    while (sent_ < end) send_(self, sent_++, *this);
  }

  send_function send_;
  std::size_t count_;
  std::size_t burst_size_;
  std::size_t sent_ = 0;
  std::size_t answered_ = 0;
  std::size_t right_ = 0;
};

/// `server` is an `actor_ref` or a `caf::actor`.
burst_caller::send_function calls_to(auto server) {
  return [server](caf::event_based_actor* self, std::size_t value, burst_caller& caller) {
    bulkhead::call(self, server, same, value, {},
                   [self, value, &caller](bulkhead::result<std::size_t> reply) {
                     caller.on_reply(self, reply == value);
                   });
  };
}

burst_caller::send_function requests_to(const caf::actor& server) {
  return [server](caf::event_based_actor* self, std::size_t value, burst_caller& caller) {
    self->request(server, caf::infinite, value)
        .then([self, value, &caller](std::size_t reply) { caller.on_reply(self, reply == value); },
              [self, &caller](const caf::error&) { caller.on_reply(self, false); });
  };
}

/// The first call is not timed, since it waits for the server to start.
double time_calls(caf::actor_system& system, const burst_caller::send_function& send,
                  std::size_t count, std::size_t burst_size) {
  burst_caller{send, 1, 1}.run(system);
  burst_caller timed{send, count, burst_size};
  return nanoseconds_each(count, [&] { timed.run(system); });
}

enum class way : std::uint8_t { reference, caf_handle };

template <way Way, std::size_t BurstSize>
double actor_calls(std::size_t count) {
  caf::actor_system_config config;
  bulkhead::configure(config);
  caf::actor_system system{config};
  auto rt = bulkhead::attach(system);
  const auto send = Way == way::reference ? calls_to(rt.spawn(serving, {.memory = cap}).value())
                                          : calls_to(bulkhead::spawn(rt, serving, {.memory = cap}));
  return time_calls(system, send, count, BurstSize);
}

double plain_requests(std::size_t count) {
  caf::actor_system_config config;
  bulkhead::configure(config);  // CAF 1.x needs its built-in types registered, which this does.
  caf::actor_system system{config};
  const auto echo =
      system.spawn([] { return caf::behavior{[](std::size_t value) { return value; }}; });
  return time_calls(system, requests_to(echo), count, many_at_once);
}

}  // namespace

case_table actor_cases() {
  return {{"actor_call", actor_calls<way::reference, 1>},
          {"actor_call_by_2000", actor_calls<way::reference, many_at_once>},
          {"handle_call", actor_calls<way::caf_handle, 1>},
          {"handle_call_by_2000", actor_calls<way::caf_handle, many_at_once>},
          {"caf_request_by_2000", plain_requests}};
}

}  // namespace bench

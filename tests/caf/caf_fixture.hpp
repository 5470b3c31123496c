#pragma once

#include <condition_variable>
#include <deque>
#include <future>
#include <mutex>

#include <bulkhead/caf.hpp>

#include "actors/base/mail.hpp"
#include "tests/support/fixture.hpp"

namespace test {

using self_ptr = caf::event_based_actor*;
using internal::send_exit;

/// A queue from actors to the test.
template <class T>
class inbox {
 public:
  void put(T value) const {
    const std::scoped_lock lock{state_->mutex};
    state_->values.push_back(std::move(value));
    state_->changed.notify_all();
  }
  void operator()(T value) const { put(std::move(value)); }

  T take() const {
    std::unique_lock lock{state_->mutex};
    REQUIRE(state_->changed.wait_for(lock, 60s, [&] { return !state_->values.empty(); }));
    auto value = std::move(state_->values.front());
    state_->values.pop_front();
    return value;
  }

  bool is_empty() const {
    const std::scoped_lock lock{state_->mutex};
    return state_->values.empty();
  }

 private:
  struct state {
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<T> values;
  };
  std::shared_ptr<state> state_ = std::make_shared<state>();
};

/// Receives the actor's exit reason.
inline inbox<caf::error> exit_of(const caf::actor& actor) {
  inbox<caf::error> reason;
  actor->attach_functor([reason](const caf::error& why) { reason.put(why); });
  return reason;
}

inline std::string verdict_in(const caf::error& reason) {
  const auto verdict = failure_of(reason);
  return verdict ? std::string{to_string(verdict->kind)} : "none";
}

/// An application's actor system with one scheduler thread, so that whatever blocks it shows.
struct application {
  struct settings : caf::actor_system_config {
    using addition = void (*)(caf::actor_system_config&);

    explicit settings(bool configured = true, addition add = nullptr) {
      if (configured) configure(*this);
      if (add != nullptr) add(*this);
      internal::compat::use_one_sharing_thread(*this);
    }
  };

  explicit application(runtime_options chosen = options(), settings::addition add = nullptr)
      : config{true, add}, rt{attach(system, std::move(chosen))} {
    // A launcher that is still starting would count among the `worker_processes`.
    if (is_through_node()) std::ignore = rt.probe("nearby");
  }

  /// Without an argument to pass on, CAF 0.17's `spawn` forms a null reference, which UBSan
  /// reports.
  template <class Self = self_ptr>
  auto in_actor(auto body) {
    return system.spawn([body = std::move(body)](Self self, int /*unused*/) { return body(self); },
                        0);
  }

  /// Sends a plain request. An error comes back as its verdict.
  template <class R, class... Ts>
  inbox<result<R>> ask(const caf::actor& whom, Ts... content) {
    inbox<result<R>> answer;
    in_actor([=](self_ptr self) { request<R>(self, whom, answer, content...); });
    return answer;
  }

  template <class R, class... Ts>
  static void request(self_ptr self, const caf::actor& whom, const inbox<result<R>>& answer,
                      Ts... content) {
    self->request(whom, caf::infinite, content...)
        .then([answer](R value) { answer.put(std::move(value)); },
              [answer](const caf::error& error) {
                answer.put(internal::explain_exit(error, failure_kind::invalid_request, "CAF"));
              });
  }

  /// The only thread runs new actors in order, so the calls arrive in order too.
  inbox<result<std::string>> begin_on(const caf::actor& worker, const std::string& script,
                                      const call_options& limits = {}) {
    inbox<result<std::string>> answer;
    in_actor([=](self_ptr self) { call(self, worker, acting, script, limits, answer); });
    return answer;
  }

  result<std::string> perform_on(const caf::actor& worker, const std::string& script,
                                 const call_options& limits = {}) {
    return begin_on(worker, script, limits).take();
  }

  /// Returns once the actors that are ready to run have run.
  void let_actors_run() {
    const inbox<bool> turn;
    in_actor([=](self_ptr /*self*/) { turn.put(true); });
    turn.take();
  }

  bool comes_to_rest() const {
    return eventually([&] { return rt.snapshot().slots_held == 0 && worker_processes().empty(); });
  }

  leak_check leaks;
  settings config;
  caf::actor_system system{config};
  runtime rt;
};

}  // namespace test

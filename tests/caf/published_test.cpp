// Actors that CAF's I/O module publishes, used from another process over loopback.

#include <netinet/in.h>

#include <latch>
#include <thread>

#include <caf/io/middleman.hpp>

#include "actors/embed/network_frames.hpp"
#include "libcore/wire/control.hpp"
#include "tests/caf/caf_fixture.hpp"
#include "tests/caf/other_process.hpp"

namespace test {
namespace {

using namespace std::string_literals;
using std::chrono::milliseconds;

struct courier {
  nlohmann::json echo(const nlohmann::json& value) const { return value; }
  result<std::string> nest(const std::string& script, context& ctx) const {
    auto all = ctx.map(act, strings{script}, {});
    if (!all) return all.error();
    return all->front();
  }
};
const behaviour<courier()> couriers{"courier"};
const method echoing{couriers, "echo", &courier::echo};
const method nesting{couriers, "nest", &courier::nest};

runtime_options with_patience(milliseconds patience) {
  auto chosen = options();
  chosen.node_timeout = patience;
  chosen.max_message_bytes = 16_MiB;
  return chosen;
}

struct networked : application {
  explicit networked(milliseconds patience = 1h)
      : application{with_patience(patience), internal::compat::load_module<caf::io::middleman>} {}

  std::uint16_t publish(const caf::actor& actor) {
    const auto port = system.middleman().publish(actor, 0, "127.0.0.1");
    REQUIRE(port);
    return *port;
  }

  caf::actor connect(std::uint16_t port) {
    const auto actor = system.middleman().remote_actor("127.0.0.1", port);
    REQUIRE(actor);
    return *actor;
  }

  template <class T, class R, class A>
  inbox<result<R>> start(const caf::actor& worker, const method<T, R, A, void>& which,
                         std::type_identity_t<A> argument, const call_options& limits = {}) {
    const inbox<result<R>> answer;
    in_actor([=](self_ptr self) { call(self, worker, which, argument, limits, answer); });
    return answer;
  }

  inbox<caf::error> monitor(const caf::actor& actor) {
    const inbox<caf::error> reason;
    in_actor([=](self_ptr self) -> caf::behavior {
      self->set_down_handler([=](caf::down_msg& down) {
        reason.put(down.reason);
        self->quit();
      });
      self->monitor(actor);
      // A monitor alone does not keep an actor alive.
      self->delayed_send(self, 1h, 0);
      return {[](int) {}};
    });
    return reason;
  }
};

void await_end_of_input() { std::cin.ignore(std::numeric_limits<std::streamsize>::max()); }

TEST_CASE("publisher" * doctest::skip()) {
  long patience = 0;
  long backoff = 0;
  std::cin >> patience >> backoff;
  networked app{milliseconds{patience}};
  const auto capped = as_worker(puppets, "", {.memory = 64_MiB});
  const supervisor_options policy{
      .max_restarts = 2, .restart_period = 1h, .backoff = milliseconds{backoff}, .max_backoff = 1h};
  const auto tree = supervise(app.rt, policy, {{"child", capped}}).value();
  const auto worker = spawn(app.rt, puppets, "", {.memory = 64_MiB});
  const auto other = spawn(app.rt, couriers);
  for (const auto& ready : {worker, tree.child("child")}) REQUIRE(app.perform_on(ready, "say"));
  REQUIRE(app.start(other, echoing, 1).take());
  other_process::report({app.publish(worker), app.publish(tree.child("child")),
                         app.publish(tree.actor()), app.publish(other)});
  await_end_of_input();
}

/// Streams some rows, and then has the worker perform a script.
TEST_CASE("caller" * doctest::skip()) {
  std::uint16_t port = 0;
  std::pair<int, std::string> rows_then_script;
  std::getline(std::cin >> port >> rows_then_script.first >> std::ws, rows_then_script.second);
  networked app;
  const auto worker = app.connect(port);
  other_process::report();
  app.in_actor([&](self_ptr self) {
    stream(
        self, worker, counting, rows_then_script, {}, [](int) {},
        [](const auto&) { std::_Exit(1); });
  });
  await_end_of_input();
}

struct client : networked {
  explicit client(milliseconds patience = 1h, milliseconds backoff = {})
      : server{"publisher",
               std::to_string(patience.count()) + ' ' + std::to_string(backoff.count())} {}

  /// As a network does, while both processes live.
  void cut_connections() const {
    for (const int file : open_descriptors()) {
      sockaddr_storage peer{};
      socklen_t size = sizeof peer;
      if (::getpeername(file, reinterpret_cast<sockaddr*>(&peer), &size) == 0 &&
          peer.ss_family == AF_INET &&
          ntohs(reinterpret_cast<sockaddr_in&>(peer).sin_port) == server.port(0)) {
        ::shutdown(file, SHUT_RDWR);
      }
    }
  }

  // All four share the first connection.
  other_process server;
  caf::actor worker = connect(server.port(0));
  caf::actor child = connect(server.port(1));
  caf::actor root = connect(server.port(2));
  caf::actor other = connect(server.port(3));
};

bool sleeps_undisturbed(pid_t pid) {
  const auto state = [&] { return slurp(internal::proc_path(pid, "status")); };
  const auto before = state();  // It counts context switches.
  std::this_thread::sleep_for(200ms);
  return contains(before, "S (sleeping)") && state() == before;
}

TEST_SUITE_BEGIN("published");

TEST_CASE_FIXTURE(client, "calls and plain requests are answered, in the order they were made") {
  for (const auto& actor : {worker, child}) {
    const inbox<result<int>> sums[3];
    in_actor([&](self_ptr self) {
      call(self, actor, adding, 1, {}, sums[0]);
      request<int>(self, actor, sums[1], "add"s, 10);
      call(self, actor, adding, 100, {}, sums[2]);
    });
    CHECK(std::vector{sums[0].take().value(), sums[1].take().value(), sums[2].take().value()} ==
          std::vector{1, 11, 111});
    CHECK(status(start(actor, at_shutdown, "").take()) == "ok");
    CHECK(perform_on(actor, "fill 8").value().size() == 8_MiB);
    CHECK(perform_on(actor, "trace", {.trace = {{"id", 7}}}).value() == R"({"id":7})");
    CHECK(why(ask<int>(actor, "add"s, -1).take()) == "task_error: negative");
    const auto refused = perform_on(actor, "error \xff").error();
    CHECK(refused.message == "\xff");
    CHECK(refused.detail["code"] == 7);
  }
}

TEST_CASE_FIXTURE(client, "rows, progress and diagnostics arrive in order, ahead of the verdict") {
  const inbox<std::string> done;
  in_actor([&](self_ptr self) {
    const auto next = std::make_shared<int>();
    const auto story = std::make_shared<std::string>();
    const auto tell = [=](const std::string& what) {
      *story += what + " after " + std::to_string(*next) + "; ";
    };
    stream(
        self, worker, counting, {30'000, "progress 2; warn odd; abort"},
        {.on_progress = [=](const progress& step) { tell(std::to_string(step.current)); },
         .on_diagnostic = [=](const diagnostic& note) { tell(note.message); }},
        [next](int row) { *next += row == *next; },
        [=](const result<std::string>& summary) { done.put(*story + status(summary)); });
  });
  CHECK(done.take() == "1 after 30000; 2 after 30000; odd after 30000; runtime_error");
}

TEST_CASE_FIXTURE(client, "a slow sink holds the worker back, and no other") {
  const pid_t producer = std::stoi(perform_on(worker, "pid").value());
  const inbox<int> reached;
  const inbox<result<std::string>> done;
  std::latch released{1};
  std::stop_source stop;
  int next = 0;
  // On a thread of its own, so that the rest of this system goes on receiving.
  system.spawn<caf::detached>(
      [&](self_ptr self, int last) {
        const auto sink = [&, last](int row) {
          next += row == next;
          if (row == last) stop.request_stop();
          if (row != 0) return;
          reached.put(row);
          released.wait();
        };
        stream(self, worker, counting, {-1, ""}, {.stop = stop.get_token()}, sink, done);
      },
      50'000);
  reached.take();
  CHECK(eventually([&] { return sleeps_undisturbed(producer); }));
  CHECK(status(perform_on(child, "say")) == "ok");
  released.count_down();
  CHECK(status(done.take()) == "cancelled");
  CHECK(next == 50'001);
}

TEST_CASE_FIXTURE(client, "a crash reaches callers, requests and monitors whole") {
  const auto down = monitor(worker);
  meeting running;
  const auto called = start(worker, acting, running.action() + "; crash");
  running.arrival();
  const inbox<result<std::string>> requested;
  // Refused at once, and so the request before it has arrived.
  const inbox<result<int>> refused;
  in_actor([&](self_ptr self) {
    request<std::string>(self, worker, requested, "act"s, "say later"s);
    request<int>(self, worker, refused, "no such method"s);
  });
  CHECK(status(refused.take()) == "invalid_request");
  running.release();
  const auto verdict = called.take().error();
  CHECK(verdict.signal == SIGSEGV);
  CHECK(contains(to_string(verdict.backtrace), "puppet::act"));
  const auto too_late = perform_on(worker, "say too late").error();
  CHECK(too_late.began == false);
  for (const auto& same : {requested.take().error().cause().value(),
                           failure_of(down.take()).value(), too_late.cause().value()}) {
    CHECK(to_string(same) == to_string(verdict));
    CHECK(same.signal == SIGSEGV);
    CHECK(to_string(same.backtrace) == to_string(verdict.backtrace));
  }
}

TEST_CASE_FIXTURE(client, "a nested failure keeps its cause") {
  for (const auto& answer :
       {start(other, nesting, "abort"), ask<std::string>(other, "nest"s, "abort"s)}) {
    const auto cause = answer.take().error().cause().value();
    CHECK(cause.signal == SIGABRT);
    CHECK(contains(to_string(cause.backtrace), "test::perform"));
  }
}

TEST_CASE_FIXTURE(client, "a child's handle outlives restarts, and ends with its tree") {
  const auto down = monitor(child);
  for (int crash = 0; crash < 3; ++crash) {
    CHECK(start(child, adding, 1).take().value() == 1);
    CHECK(status(perform_on(child, "hog 200")) == "memory_exceeded");
  }
  const auto verdict = failure_of(down.take()).value();
  CHECK(verdict.kind == failure_kind::restart_limit_exceeded);
  CHECK(verdict.cause().value().message.starts_with("reached its 64 MiB cap"));
  CHECK(status(perform_on(child, "say")) == "restart_limit_exceeded");
}

TEST_CASE_FIXTURE(client, "a supervisor's child may itself be in another process") {
  const auto tree = supervise(rt, {}, {{"far", as_actor([far = worker] { return far; })}}).value();
  CHECK(perform_on(tree.child("far"), "say hello").value() == "hello");
  const auto down = monitor(worker);
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
  CHECK(down.take() == caf::exit_reason::user_shutdown);
}

TEST_CASE_FIXTURE(client,
                  "a stop or a timeout ends a running call's worker, not a waiting call's") {
  meeting running;
  std::stop_source first;
  std::stop_source second;
  const auto served = start(worker, acting, running.action(), {.stop = first.get_token()});
  const pid_t pid = running.arrival();
  const auto waiting = start(worker, acting, "abort", {.stop = second.get_token()});
  CHECK(contains(why(perform_on(worker, "abort", {.timeout = 10ms})), "while it waited"));
  CHECK(contains(why(perform_on(worker, "abort", {.deadline = after(10ms)})), "while it waited"));
  second.request_stop();
  CHECK(status(waiting.take()) == "cancelled");
  CHECK(status(perform_on(child, "abort", {.stop = second.get_token()})) == "cancelled");
  CHECK(is_alive(pid));
  first.request_stop();
  CHECK(status(served.take()) == "cancelled");
  CHECK_FALSE(is_alive(pid));
  with_enough_time(100ms, [&](auto limit) {
    const auto done = perform_on(child, "hang", {.timeout = limit});
    CHECK(status(done) == "timeout");
    return !contains(why(done), "while it waited");
  });
}

TEST_CASE("a call that waits for a restart can time out") {
  client app{1h, 1h};
  CHECK(status(app.perform_on(app.child, "abort")) == "runtime_error");
  CHECK(contains(why(app.perform_on(app.child, "say", {.timeout = 10ms})), "while it waited"));
}

TEST_CASE_FIXTURE(client, "an endless stream ends with the actor that reads it") {
  in_actor([&](self_ptr self) {
    stream(self, worker, counting, {-1, ""}, {}, [self](int) { self->quit(); }, [](const auto&) {});
  });
  CHECK(verdict_in(monitor(worker).take()) == "cancelled");
}

TEST_CASE_FIXTURE(client, "a call that does not fit the actor is refused, and harms nothing") {
  CHECK(start(worker, adding, 1).take().value() == 1);
  const behaviour<puppet(std::string)> newer{"puppet", "2"};
  const behaviour<puppet(std::string)> altered{"puppet", "1"};
  CHECK(why(start(worker, method{newer, "add", &puppet::add}, 1).take())
            .starts_with("version_mismatch: 'puppet' is version '1' where the actor is"));
  CHECK(why(start(worker, method{altered, "act", &puppet::add}, 1).take())
            .starts_with("version_mismatch: 'act' is string(string) where the actor is"));
  CHECK(why(start(worker, method{altered, "more", &puppet::add}, 1).take())
            .starts_with("version_mismatch: 'more' is missing"));
  CHECK(contains(why(start(worker, echoing, 1).take()), "'echo' is a method of 'courier'"));
  CHECK(contains(why(perform_on(root, "say")), "a supervisor takes no requests"));
  CHECK(contains(why(perform_on(worker, std::string(17_MiB, ' '))), "takes at most 16 MiB"));
  const auto deep = nlohmann::json::parse(std::string(600, '[') + std::string(600, ']'));
  CHECK(status(start(other, echoing, deep).take()) == "invalid_request");

  constexpr auto mark = internal::packed_frames::mark;
  const std::string protocol{internal::greeting};
  for (const auto& actor : {worker, child}) {
    CHECK(status(ask<int>(actor, mark, "bulkhead protocol 0"s, ""s).take()) == "version_mismatch");
    CHECK(contains(why(ask<int>(actor, mark, protocol, "torn"s).take()), "cannot be read"));
  }
  CHECK(start(worker, adding, 1).take().value() == 2);
  CHECK(start(other, echoing, 1).take().value() == 1);
}

TEST_CASE_FIXTURE(client, "a dropped connection fails the call, and frees the worker") {
  meeting running;
  const auto pending = start(child, acting, running.action());
  running.arrival();
  cut_connections();
  CHECK(status(pending.take()) == "node_lost");
  CHECK(status(perform_on(child, "say")) == "node_lost");
  // The first may still meet the old worker, and share its verdict.
  const auto again = connect(server.port(1));
  CHECK((perform_on(again, "say") || perform_on(again, "say")));
}

TEST_CASE_FIXTURE(client, "a publisher that is killed fails its calls with node_lost") {
  meeting running;
  const auto pending = start(worker, acting, running.action());
  running.arrival();
  server.signal(SIGKILL);
  CHECK(status(pending.take()) == "node_lost");
  CHECK(monitor(worker).take() == caf::exit_reason::remote_link_unreachable);
}

TEST_CASE("a call may outlast node_timeout, but a publisher's silence may not") {
  with_enough_time(400ms, [](milliseconds patience) {
    client app{patience};
    meeting running;
    const auto pending = app.start(app.worker, acting, running.action());
    std::this_thread::sleep_for(2 * patience);
    if (!pending.is_empty()) return false;
    app.server.signal(SIGSTOP);
    CHECK(contains(why(pending.take()),
                   "node_lost: the connection to the process that published "
                   "the actor was silent"));
    return true;
  });
}

TEST_CASE_FIXTURE(client, "a timeout or a stop ends a call to a publisher that never answers") {
  server.signal(SIGSTOP);
  std::stop_source stop;
  const auto timed = start(worker, acting, "say", {.timeout = 10ms});
  const inbox<result<std::string>> stopped;
  in_actor([&](self_ptr self) {
    call(self, worker, acting, "say", {.stop = stop.get_token()}, stopped);
    stop.request_stop();
  });
  CHECK(status(timed.take()) == "timeout");
  CHECK(status(stopped.take()) == "cancelled");
}

TEST_CASE("a caller that is killed or falls silent does not keep the worker") {
  for (const int signal : {SIGKILL, SIGSTOP}) {
    with_enough_time(400ms, [&](milliseconds patience) {
      networked app{signal == SIGSTOP ? patience : 1h};
      const auto tree = supervise(app.rt, {}, {{"child", as_worker(puppets, "")}}).value();
      meeting running;
      other_process caller{
          "caller", std::to_string(app.publish(tree.child("child"))) + " 3 " + running.action()};
      const auto has_failed = [&] { return internal::has_ended(caller.pid()); };
      REQUIRE(eventually([&] { return running.has_arrival() || has_failed(); }));
      const bool was_in_time = !has_failed();
      caller.signal(signal);
      if (!was_in_time) return false;
      const pid_t pid = running.arrival();
      CHECK(eventually([&] { return !is_alive(pid); }));
      CHECK(eventually([&] { return app.perform_on(tree.child("child"), "say").has_value(); }));
      return true;
    });
  }
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

// What must go on while something else stands still: a stream, a link, a scheduler or a clean-up.

#include <sys/ioctl.h>

#include "actors/nodes/protocol.hpp"
#include "libcore/wire/control.hpp"
#include "libcore/wire/frame.hpp"
#include "tests/caf/caf_fixture.hpp"
#include "tests/nodes/machines.hpp"

namespace test {
namespace {

/// While it lives, this process's stderr is a pipe that is read only on demand.
class unread_stderr {
 public:
  unread_stderr() { ::dup2(std::exchange(pipe_.theirs, {}).get(), STDERR_FILENO); }
  unread_stderr(const unread_stderr&) = delete;
  unread_stderr& operator=(const unread_stderr&) = delete;
  ~unread_stderr() {
    // Whoever is still in a write to the pipe is let go, and does not get a SIGPIPE.
    ::dup2(internal::unique_fd{::open("/dev/null", O_WRONLY)}.get(), STDERR_FILENO);
    ::fcntl(pipe_.ours.get(), F_SETPIPE_SZ, 1 << 20U);
    before_closing();
    ::dup2(kept_.get(), STDERR_FILENO);
  }

  bool has_bytes() const {
    int count = 0;
    return ::ioctl(pipe_.ours.get(), FIONREAD, &count) == 0 && count > 0;
  }

  std::string read(std::size_t size) const {
    std::string bytes(size, '\0');
    for (std::size_t have = 0; have < size;) {
      REQUIRE(eventually([&] { return has_bytes(); }));
      have += static_cast<std::size_t>(::read(pipe_.ours.get(), &bytes[have], size - have));
    }
    return bytes;
  }

  std::function<void()> before_closing;

 private:
  const internal::unique_fd kept_{::dup(STDERR_FILENO)};
  internal::fd_pair pipe_ = internal::output_pipe();
};

/// An application with one node, whose output nobody reads.
struct unread_application : nodes_fixture {
  unread_application() {
    stream.before_closing = [this] { app.reset(); };
  }

  std::optional<application> app{on_machines(1)};
  unread_stderr stream;
};

std::string counting_to(int last) {
  std::string lines;
  for (int number = 1; number <= last; ++number) lines += std::to_string(number) + '\n';
  return lines;
}

TEST_SUITE_BEGIN("nodes");

TEST_CASE_FIXTURE(unread_application, "output that nobody reads holds up only its own worker") {
  const auto loud = spawn(app->rt, puppets, "");
  const auto quiet = spawn(app->rt, puppets, "");
  const auto expected = counting_to(600'000);
  const std::string script = "system seq 600000 >&2";
  const inbox<result<std::string>> answer;
  SUBCASE("of an actor") {
    app->in_actor([=](self_ptr self) { call(self, loud, acting, script, {}, answer); });
  }
  SUBCASE("of an actor's run") {
    app->in_actor([=, this](self_ptr self) {
      map(self, app->rt, act, strings{script}, {}, [=](const result<strings>& all) {
        answer.put(all ? result<std::string>{all->front()} : all.error());
      });
    });
  }
  REQUIRE(eventually([&] { return stream.has_bytes(); }));
  for (int count = 0; count < 50; ++count) REQUIRE(why(app->perform_on(quiet, "pid")) == "ok");
  CHECK(status(app->perform_on(quiet, "hang", {.timeout = 100ms})) == "timeout");
  CHECK(answer.is_empty());
  CHECK((stream.read(expected.size()) == expected));
  CHECK(why(answer.take()) == "ok");
  send_exit(loud, caf::exit_reason::user_shutdown);
}

TEST_CASE_FIXTURE(unread_application, "a call whose output nobody reads can be stopped") {
  const auto loud = spawn(app->rt, puppets, "");
  std::stop_source stop;
  auto calling = in_background(
      [&] { return app->perform_on(loud, "system seq 10000000 >&2", {.stop = stop.get_token()}); });
  REQUIRE(eventually([&] { return stream.has_bytes(); }));
  stop.request_stop();
  CHECK(status(calling.get()) == "cancelled");
  CHECK(eventually([] {
    return processes_with(std::string_view{"seq\0"
                                           "10000000",
                                           12})
        .empty();
  }));
}

TEST_SUITE_END();
TEST_SUITE_BEGIN("launchers");

TEST_CASE_FIXTURE(nodes_fixture, "a worker that is leased as its slot is called in keeps it") {
  const scratch_folder folder;
  auto chosen = options();
  // What the agent says is logged, and then passes a `cat` that the test can stop.
  const auto relay =
      "sh | tee " + folder / "said" + " | sh -c 'echo $$ >" + folder / "relay" + "; exec cat'";
  chosen.nodes = {{.name = "far", .launcher = {"sh", "-c", relay}, .slots = 2}};
  chosen.node_timeout = 2min;
  runtime rt{chosen};
  pool workers{rt, {.max_workers = 2}};
  auto first = workers.acquire(puppets, "say first").value();
  auto second = workers.acquire(puppets, "say second").value();
  for (auto* held : {&first, &second}) {
    REQUIRE(held->call(adding, 5).value() == 5);
    held->release();
  }

  // The node hears of the two idle workers in either order.
  const auto is_wanted = [&](std::uint32_t stream) {
    std::string wanted;
    const auto note = internal::encode_note(internal::slot_news::wanted);
    internal::append_frame(wanted, internal::frame_kind::note, stream, note);
    return contains(slurp(folder / "said"), wanted);
  };
  const pid_t cat = std::stoi(slurp(folder / "relay"));
  ::kill(cat, SIGSTOP);
  CHECK(eventually([&] { return contains(slurp(internal::proc_path(cat, "stat")), ") T "); }));
  auto running = in_background([&] { return rt.run(square, 3, {.queue_wait = 1min}); });
  CHECK(eventually([&] { return is_wanted(1) || is_wanted(2); }));
  const std::string called_in = is_wanted(1) ? "say first" : "say second";
  auto again = workers.acquire(puppets, called_in);
  ::kill(cat, SIGCONT);

  CHECK(why(running.get()) == "ok");
  CHECK(again.value().call(totalling).value() == 5);
  again->release();
  CHECK(workers.acquire(puppets, called_in).value().call(totalling).value() == 5);
}

TEST_CASE("a kill does not wait for a busy scheduler") {
  application app;
  pool workers{app.rt, {.max_workers = 1}};
  auto held = workers.acquire(puppets, "").value();
  const pid_t worker = std::stoi(held.call(acting, "pid").value());
  std::promise<void> go_on;
  const inbox<bool> is_busy;
  app.in_actor([is_busy, released = go_on.get_future().share()](self_ptr) {
    is_busy.put(true);
    released.wait();
  });
  is_busy.take();
  auto calling = in_background([&] { return held.call(acting, "hang", {.timeout = 100ms}); });
  CHECK(eventually([&] { return !is_alive(worker); }));
  go_on.set_value();
  CHECK(status(calling.get()) == "timeout");
}

TEST_CASE("a time limit does not wait for the clean-up after a spawner") {
  const leak_check leaks;
  const scratch_folder folder;
  meeting lingering;
  // It greets the host, takes its orders, hangs up, and stays.
  spit(folder / "helper", "#!/bin/sh\nprintf '" + std::string{internal::greeting} +
                              "' >&3\nhead -c 1 <&3 >/dev/null\nexec 3>&-\n" + lingering.script());
  REQUIRE(::chmod((folder / "helper").c_str(), 0700) == 0);
  auto chosen = options();
  chosen.worker_program = folder / "helper";
  runtime rt{chosen};
  auto starting = in_background([&] { return rt.run(square, 3); });
  const pid_t helper = lingering.arrival();
  CHECK(status(rt.run(act, "poll", {.timeout = 200ms, .isolation = isolation::in_process})) ==
        "timeout");
  CHECK(is_alive(helper));
  CHECK_FALSE(is_ready(starting));
  lingering.release();
  CHECK(status(starting.get()) == "start_failed");
}

TEST_SUITE_END();

}  // namespace
}  // namespace test

#include "tests/actors/chaos.hpp"

#include <fstream>

namespace test {
namespace {

struct hop;
using hop_ref = actor_ref<hop>;

/// One message. A sender is a thread of the host, or one worker's life.
struct parcel {
  std::uint32_t sender = 0;
  std::uint32_t number = 0;
  std::uint32_t receiver = 0;
  /// Decides what its receiver does.
  std::uint32_t dice = 0;
  int hops_left = 0;
  std::vector<hop_ref> all{};
  std::string padding{};
};

/// A line in a file that all processes append to, so that it survives them.
void record(const std::string& log, const std::string& what, const parcel& about) {
  const internal::unique_fd file{
      ::open(log.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666)};
  const auto line = what + ' ' + std::to_string(about.sender) + ' ' + std::to_string(about.number) +
                    ' ' + std::to_string(about.receiver) + '\n';
  internal::write_all(file.get(), line);
}

/// Sends parcels in every manner, and records what it is told of each.
class courier {
 public:
  courier(std::string log, std::uint32_t name) : log_{std::move(log)}, name_{name} {}

  void pass_on(const std::vector<hop_ref>& all, int hops_left, std::mt19937& random);

  const std::string& log() const { return log_; }
  /// How many of its asks have not had their outcome.
  std::shared_ptr<std::atomic<int>> open_asks = std::make_shared<std::atomic<int>>();

 private:
  std::string log_;
  std::uint32_t name_;
  std::uint32_t sent_ = 0;
};

struct hop {
  explicit hop(const std::string& log)
      : out{log, static_cast<std::uint32_t>(internal::random_number())} {}

  result<std::uint32_t> take(const parcel& given, context& ctx) {
    record(out.log(), "served", given);
    std::mt19937 random{given.dice};
    const auto fate = random() % 1000;
    if (fate < 2) return perform("sigkill", ctx).error();
    if (fate < 3 && !is_sanitized()) return perform("hog 100; hang", ctx).error();
    if (fate < 4) return perform("hang", ctx).error();
    if (fate < 5) ctx.quit();
    if (fate < 20) std::this_thread::sleep_for(15ms);
    if (fate < 40) return task_error("unlucky");
    if (given.hops_left > 0) out.pass_on(given.all, given.hops_left - 1, random);
    return given.number;
  }
  bool is_up() const { return true; }

  courier out;
};
const behaviour<hop(std::string)> hops{"hop"};
const method take{hops, "take", &hop::take};
const method is_up{hops, "is_up", &hop::is_up};

void record_outcome(const std::string& log, const parcel& about, const result<std::uint32_t>& got) {
  if (got) return record(log, *got == about.number ? "answered" : "wrong", about);
  record(log, got.error().began == false ? "refused" : "failed", about);
}

void courier::pass_on(const std::vector<hop_ref>& all, int hops_left, std::mt19937& random) {
  // Mostly to a few, so that pairs get direct links.
  const auto among = random() % 4 == 0 ? all.size() : 3;
  const auto to = static_cast<std::uint32_t>((name_ + random() % among) % all.size());
  parcel next{name_, ++sent_, to, static_cast<std::uint32_t>(random()), hops_left, all};
  next.padding.resize(random() % 50 == 0 ? 200_KiB : 0);
  const call_options limits{.timeout = random() % 10 == 0 ? 300us : 2s};
  const auto how = random() % 4;
  if (how == 0) return record_outcome(log_, next, all[to].call(take, next, limits));
  if (how == 1) {
    ++*open_asks;
    auto asked = all[to].ask(take, next, limits);
    if (random() % 10 == 0) asked.cancel();
    next.padding = std::string{};
    return asked.then([log = log_, next, open = open_asks](const auto& got) {
      record_outcome(log, next, got);
      --*open;
    });
  }
  const auto sent = how == 2 ? all[to].send(take, next, limits) : all[to].try_send(take, next);
  record(log_, sent ? "accepted" : sent.error().began == false ? "refused" : "failed", next);
}

/// Counts the ends that it hears of.
struct mourner {
  void watch(hop_ref other, context& ctx) { ctx.monitor(other, &mourner::on_down).value(); }
  void on_down(const down& news) { ++(news.restarting ? restarts : last_ends)[news.actor]; }
  std::map<bulkhead::actor_id, int> ends() const { return last_ends; }

  std::map<bulkhead::actor_id, int> restarts;
  std::map<bulkhead::actor_id, int> last_ends;
};
const behaviour<mourner()> mourners{"mourner"};
const std::tuple mourner_methods{method{mourners, "watch", &mourner::watch},
                                 method{mourners, "on_down", &mourner::on_down},
                                 method{mourners, "ends", &mourner::ends}};

struct tally {
  std::atomic<std::size_t> worker_ends = 0;
  std::atomic<std::size_t> restarts = 0;
  std::atomic<std::size_t> exceptions = 0;
  std::atomic<std::size_t> reported_lost = 0;
};

/// Returns how many accepted sends were never served.
std::size_t check_log(const std::string& log) {
  using message = std::pair<std::uint32_t, std::uint32_t>;
  std::set<message> served;
  std::map<message, std::string> outcomes;
  std::map<message, std::uint32_t> last_by_pair;
  std::map<std::string, std::size_t> counts;
  std::ifstream lines{log};
  std::string what;
  for (std::uint32_t sender = 0, number = 0, receiver = 0;
       lines >> what >> sender >> number >> receiver;) {
    ++counts[what];
    if (what != "served") {
      if (!outcomes.emplace(message{sender, number}, what).second) FAIL_CHECK("two outcomes");
      continue;
    }
    if (!served.emplace(sender, number).second) FAIL_CHECK("served twice: ", sender, " ", number);
    if (std::exchange(last_by_pair[{sender, receiver}], number) > number) {
      FAIL_CHECK("out of order: ", sender, " ", number);
    }
  }
  std::size_t unserved = 0;
  for (const auto& [which, outcome] : outcomes) {
    const bool has_run = served.contains(which);
    if (outcome == "wrong" || (outcome == "refused" && has_run) ||
        (outcome == "answered" && !has_run)) {
      FAIL_CHECK("a false outcome, ", outcome, ": ", which.first, " ", which.second);
    }
    unserved += outcome == "accepted" && !has_run ? 1 : 0;
  }
  // Or the run would prove little.
  for (const auto* each : {"answered", "accepted", "refused", "failed"}) CHECK(counts[each] > 0);
  MESSAGE(served.size(), " served, ", counts["refused"], " refused, ", counts["failed"],
          " failed, ", unserved, " sends lost");
  return unserved;
}

worker_options options_of_hop(std::size_t position) {
  worker_options chosen{.queue_wait = 1min, .method_timeout = 150ms};
  if (!is_sanitized()) chosen.memory = 48_MiB;
  if (position % 3 == 0) chosen.mailbox.messages = 2 + position;
  return chosen;
}

}  // namespace

void run_actor_chaos(runtime_options chosen, const std::function<void(std::mt19937&)>& strike) {
  const char* asked = std::getenv("BULKHEAD_CHAOS_MESSAGES");
  const int messages = asked != nullptr ? std::stoi(asked) : 4000;
  const scratch_folder folder;
  const auto log = folder / "log";
  const auto counts = std::make_shared<tally>();
  chosen.on_event = [counts](const worker_event& event) {
    counts->worker_ends += event.kind == worker_event_kind::ended ? 1 : 0;
    // The actors' own faults never come as exceptions.
    if (event.verdict && contains(event.verdict->message, "threw")) ++counts->exceptions;
    counts->restarts += event.kind == worker_event_kind::restarted ? 1 : 0;
    if (event.kind == worker_event_kind::message_failed && event.verdict->detail.is_object()) {
      counts->reported_lost += event.verdict->detail.value("messages", std::size_t{0});
    }
  };
  const auto watcher_object = std::make_shared<mourner>();
  {
    application app{std::move(chosen)};
    constexpr std::size_t supervised = 6;
    std::vector<child_spec> children;
    for (std::size_t at = 0; at < supervised; ++at) {
      children.push_back({std::to_string(at), as_worker(hops, log, options_of_hop(at))});
    }
    const auto tree = supervise(app.rt, {.max_restarts = 1'000'000}, children).value();
    const auto watcher = app.rt.expose(mourners, watcher_object).value();
    std::vector<hop_ref> all;
    for (const auto& child : children) all.push_back(tree.ref<hop>(child.name).value());
    for (const auto& one : all) REQUIRE(watcher.call(&mourner::watch, one));
    REQUIRE(all.back().call(&hop::is_up));  // The tree ends if a first start fails.
    auto everyone = all;

    std::mt19937 random{seed()};
    std::array couriers{courier{log, 1}, courier{log, 2}, courier{log, 3}};
    for (int sent = 0; sent < messages; sent += 300) {
      // Two unsupervised actors take part in each round, and are left to their fate.
      all.resize(supervised);
      for (const auto position : {supervised, supervised + 1}) {
        const auto mortal = app.rt.spawn(hops, log, options_of_hop(position));
        if (!mortal) continue;
        REQUIRE(watcher.call(&mourner::watch, everyone.emplace_back(all.emplace_back(*mortal))));
      }
      std::vector<std::jthread> threads;
      for (auto& one : couriers) {
        threads.emplace_back([&one, &all, dice = random()] {
          std::mt19937 own{static_cast<std::uint32_t>(dice)};
          for (int made = 0; made < 100; ++made) one.pass_on(all, 3, own);
        });
      }
      std::this_thread::sleep_for(1ms * (random() % 20));
      all.at(random() % all.size()).kill();
      if (strike && random() % 4 == 0) strike(random);
      threads.clear();
      for (auto at = supervised; at < all.size(); ++at) {
        random() % 2 == 0 ? all[at].stop() : all[at].kill();
        all[at].ended().wait();
      }
    }
    for (const auto& one : couriers) CHECK(eventually([&] { return *one.open_asks == 0; }));
    send_exit(tree.actor(), caf::exit_reason::user_shutdown);
    std::map<bulkhead::actor_id, int> once;
    for (const auto& one : everyone) {
      one.ended().wait();
      once[one.id()] = 1;
    }
    CHECK(eventually([&] { return watcher.call(&mourner::ends).value().size() == once.size(); }));
    CHECK(watcher.call(&mourner::ends) == once);
    watcher.stop();
    watcher.ended().wait();
    CHECK(eventually([&] { return app.rt.snapshot().slots_held == 0; }));
  }
  std::size_t heard_restarts = 0;
  for (const auto& [actor, count] : watcher_object->restarts) heard_restarts += count;
  CHECK(heard_restarts > 0);
  if (!strike) CHECK(counts->exceptions == 0);
  // A worker may be lost with its node before the host has heard of its start.
  CHECK(heard_restarts <= counts->restarts);
  if (!strike) CHECK(heard_restarts == counts->restarts);
  const auto unserved = check_log(log);
  // A worker that dies has begun at most one message that it could not record. What a lost node had
  // accepted from its own workers is lost with them.
  if (!strike) CHECK(unserved <= counts->reported_lost + counts->worker_ends);
}

}  // namespace test

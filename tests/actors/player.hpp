#pragma once

#include <csignal>
#include <deque>

#include "tests/caf/caf_fixture.hpp"

// The actor that most tests of `actor_ref` use, and the runtime that they use it in.
namespace test {

class player;
using player_ref = actor_ref<player>;

/// How one actor waits for another.
enum class manner : std::uint8_t { call, future, send, coroutine, nested_task, child, end };

class player {
 public:
  /// Performs the script. With a `parent`, it then calls that, and notes 1 on a deadlock.
  player(const std::string& script, player_ref parent, context& ctx);
  player(const player&) = delete;
  player& operator=(const player&) = delete;
  ~player();

  result<std::string> act(const std::string& script, context& ctx) { return perform(script, ctx); }
  void note(int number) { notes_.push_back(number); }
  std::vector<int> notes() const { return notes_; }
  std::size_t weigh(const std::string& bytes) const { return bytes.size(); }
  void on_shutdown(const std::string& script) { last_script_ = script; }
  int count(int rows, emitter<int>& out);

  /// Has `other` perform the script, and passes on its outcome.
  result<std::string> relay(player_ref other, const std::string& script) const;
  /// Sends `other` the notes from `first` on. Returns how many it has accepted.
  int send_notes(player_ref other, int first, int count) const;
  /// Performs `before`, waits for `other` in that manner, and returns "ok" or the failure.
  async<std::string> wait_for(player_ref other, manner how, const std::string& before,
                              context& ctx);

  /// Keeps the reply, until `release` answers all with the number, or drops them if that is 0.
  void keep(reply<int> later) { kept_.push_back(std::move(later)); }
  std::size_t release(int number);
  /// For each kept reply, whether its caller has given up.
  std::vector<int> given_up() const;
  /// Awaits `keep` of `other`.
  async<int> await_kept(player_ref other);

  /// Awaits `other`, and gives the most such calls that were ever waiting at once.
  async<int> await_other(player_ref other);

  result<player_ref> spawn_child(const std::string& script, std::size_t cap, context& ctx);
  player_ref itself(context& ctx) const { return ctx.self<player>(); }
  result<void> quit(context& ctx) { return ctx.quit(); }
  result<void> end(player_ref other) const { return other.kill(); }
  result<void> link(player_ref other, context& ctx) { return ctx.link(other); }
  result<void> monitor(player_ref other, context& ctx);
  void on_down(const down& news);
  std::vector<down> downs() const { return downs_; }

  /// Sets a timer that has `other` note the number.
  void start_timer(player_ref other, int number, std::chrono::milliseconds delay, bool repeats);
  void start_large_timer(player_ref other) const {
    other.send_every(1h, &player::weigh, std::string(1_MiB, 'x'));
  }
  /// Performs the script, and then cancels the last timer.
  void cancel_timer(const std::string& script, context& ctx);

  void undeclared() {}

 private:
  context& context_;
  std::vector<int> notes_;
  std::vector<down> downs_;
  std::deque<reply<int>> kept_;
  timer timer_;
  int awaiting_ = 0;
  int most_awaiting_ = 0;
  std::string last_script_;
};

extern const behaviour<player(std::string, player_ref)> players;
// For a lease, which takes no member pointers.
extern const method<player, std::string, detail::arguments<player_ref, manner, std::string>, void>
    waiting_for;
extern const method<player, void, void, void> quitting;
extern const method<player, int, void, void> keeping;

/// What `on_down` notes.
inline constexpr int down_note = -1;
/// After so many calls, a pair has its direct link.
inline constexpr int calls_until_direct = 12;

inline std::vector<int> numbers(int first, int count) {
  std::vector<int> all;
  while (static_cast<int>(all.size()) < count) all.push_back(first++);
  return all;
}

inline player_ref spawn_player(runtime& rt, worker_options chosen = {}) {
  if (!chosen.memory && chosen.isolation != isolation::in_process && !is_sanitized()) {
    chosen.memory = 64_MiB;
  }
  return rt.spawn(players, {"", {}}, chosen).value();
}

/// Has this thread's messages, or those of `from`, take a direct link from now on.
void warm_up(player_ref to, player_ref from = {});

/// An actor that is in a method, until this is released.
class blocked {
 public:
  explicit blocked(player_ref who, const std::string& then = "say done");
  void release() { place_.release(); }

  future<std::string> outcome;
  pid_t pid = 0;

 private:
  meeting place_;
};

/// A runtime that keeps the `message_failed` events.
struct stage {
  explicit stage(runtime_options chosen = options(16)) : rt{listening(std::move(chosen))} {}

  runtime_options listening(runtime_options chosen) const {
    chosen.on_event = [failed = failed](const worker_event& event) {
      if (event.kind == worker_event_kind::message_failed) failed.put(event);
    };
    return chosen;
  }

  leak_check leaks;
  inbox<worker_event> failed;
  runtime rt;
};

}  // namespace test

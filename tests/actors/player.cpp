#include "tests/actors/player.hpp"

namespace test {
namespace {

const task call_player{"call_player",
                       [](player_ref other) { return why(other.call(&player::act, "say hello")); }};

}  // namespace

player::player(const std::string& script, player_ref parent, context& ctx) : context_{ctx} {
  std::ignore = perform(script, ctx);
  if (parent) note(parent.call(&player::act, "say hello") == failure_kind::deadlock ? 1 : 0);
}

player::~player() { std::ignore = perform(last_script_, context_); }

int player::count(int rows, emitter<int>& out) {
  int sent = 0;
  while (sent != rows && out.emit(sent)) ++sent;
  return sent;
}

result<std::string> player::relay(player_ref other, const std::string& script) const {
  return other.call(&player::act, script);
}

int player::send_notes(player_ref other, int first, int count) const {
  int sent = 0;
  while (sent < count && other.send(&player::note, first + sent)) ++sent;
  return sent;
}

async<std::string> player::wait_for(player_ref other, manner how, const std::string& before,
                                    context& ctx) {
  std::ignore = perform(before, ctx);
  if (how == manner::call) co_return why(other.call(&player::act, "say hello"));
  if (how == manner::future) co_return why(other.ask(&player::act, "say hello").get());
  if (how == manner::coroutine) co_return why(co_await other.ask(&player::act, "say hello"));
  if (how == manner::nested_task) co_return ctx.run(call_player, other).value();
  if (how == manner::end) co_return why(other.ended().get());
  if (how == manner::child) {
    const auto child = ctx.spawn(players, {"", other}).value();
    co_return child.call(&player::notes) == std::vector{1} ? "deadlock: in the constructor" : "ok";
  }
  // More than any test's mailbox holds.
  for (int sent = 0; sent < 8; ++sent) {
    if (const auto accepted = other.send(&player::note, sent); !accepted) co_return why(accepted);
  }
  co_return "ok";
}

std::size_t player::release(int number) {
  auto all = std::exchange(kept_, {});
  for (auto& one : all) {
    if (number != 0) one.answer(number);
  }
  return all.size();
}

std::vector<int> player::given_up() const {
  std::vector<int> all;
  for (const auto& one : kept_) all.push_back(one.stop_requested() ? 1 : 0);
  return all;
}

async<int> player::await_kept(player_ref other) {
  const auto number = co_await other.ask(&player::keep);
  if (!number) co_return number.error();
  note(*number);
  co_return *number + 1;
}

async<int> player::await_other(player_ref other) {
  most_awaiting_ = std::max(most_awaiting_, ++awaiting_);
  std::ignore = co_await other.ask(&player::act, "burst 1");
  --awaiting_;
  co_return most_awaiting_;
}

result<player_ref> player::spawn_child(const std::string& script, std::size_t cap, context& ctx) {
  return ctx.spawn(players, {script, {}}, {.memory = cap == 0 ? std::nullopt : std::optional{cap}});
}

result<void> player::monitor(player_ref other, context& ctx) {
  return ctx.monitor(other, &player::on_down);
}

void player::on_down(const down& news) {
  downs_.push_back(news);
  note(down_note);
}

void player::start_timer(player_ref other, int number, std::chrono::milliseconds delay,
                         bool repeats) {
  timer_ = repeats ? other.send_every(delay, &player::note, number)
                   : other.send_after(delay, &player::note, number);
}

void player::cancel_timer(const std::string& script, context& ctx) {
  std::ignore = perform(script, ctx);
  timer_.cancel();
}

const behaviour<player(std::string, player_ref)> players{"player"};
decltype(waiting_for) waiting_for{players, "wait_for", &player::wait_for};
decltype(keeping) keeping{players, "keep", &player::keep};
decltype(quitting) quitting{players, "quit", &player::quit};

namespace {

const std::tuple methods{method{players, "act", &player::act},
                         method{players, "note", &player::note},
                         method{players, "notes", &player::notes},
                         method{players, "weigh", &player::weigh},
                         method{players, "on_shutdown", &player::on_shutdown},
                         method{players, "count", &player::count},
                         method{players, "relay", &player::relay},
                         method{players, "send_notes", &player::send_notes},
                         method{players, "release", &player::release},
                         method{players, "given_up", &player::given_up},
                         method{players, "await_kept", &player::await_kept},
                         method{players, "spawn_child", &player::spawn_child},
                         method{players, "itself", &player::itself},
                         method{players, "end", &player::end},
                         method{players, "link", &player::link},
                         method{players, "monitor", &player::monitor},
                         method{players, "on_down", &player::on_down},
                         method{players, "downs", &player::downs},
                         method{players, "start_timer", &player::start_timer},
                         method{players, "start_large_timer", &player::start_large_timer},
                         method{players, "await_other", &player::await_other},
                         method{players, "cancel_timer", &player::cancel_timer}};

}  // namespace

void warm_up(player_ref to, player_ref from) {
  for (int made = 0; made < calls_until_direct; ++made) {
    REQUIRE((from ? from.call(&player::relay, {to, "say warm"})
                  : to.call(&player::act, "say warm")) == "warm");
  }
}

blocked::blocked(player_ref who, const std::string& then) {
  outcome = who.ask(&player::act, place_.action() + "; " + then);
  pid = place_.arrival();
}

}  // namespace test

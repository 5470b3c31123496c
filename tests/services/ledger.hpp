#pragma once

#include "tests/actors/player.hpp"

// The actor that the tests of keys, names and saved state use.
namespace test {

class ledger;
using ledger_ref = actor_ref<ledger>;

/// Keeps a total as its saved state.
class ledger {
 public:
  /// It performs what follows a colon in the key. Unless it can have no state, it then restores.
  ledger(const std::string& key, context& ctx);
  ledger(const ledger&) = delete;
  ledger& operator=(const ledger&) = delete;
  ~ledger();

  long total() const { return total_; }
  std::string key() const { return key_; }
  result<std::string> act(const std::string& script, context& ctx) { return perform(script, ctx); }
  /// These save, and then perform the script.
  result<long> add(long amount, const std::string& script, context& ctx);
  result<long> add_and_tell(long amount, player_ref other, const std::string& script, context& ctx);
  async<long> add_after(long amount, player_ref other, context& ctx);
  /// The destructor adds the amount and saves, and then performs the script.
  void at_end(long amount, const std::string& script);

  /// State of another type.
  result<void> save_text(const std::string& text, context& ctx) { return ctx.save(text); }
  result<std::string> restore_text(context& ctx);
  result<void> erase(context& ctx) { return ctx.erase_state(); }

  /// Performs `before`, and then has `other` perform "say hello".
  std::string relay(ledger_ref other, const std::string& before, context& ctx);
  result<long> total_of(keyed_actors<ledger> all, const std::string& key) const;
  result<ledger_ref> find(const std::string& name, context& ctx) { return ctx.find<ledger>(name); }
  result<ledger_ref> spawn_named(const std::string& key, const std::string& name, context& ctx);
  ledger_ref itself(context& ctx) const { return ctx.self<ledger>(); }

 private:
  context& context_;
  std::string key_;
  long total_ = 0;
  long last_amount_ = 0;
  std::string last_script_;
};

extern const behaviour<ledger(std::string)> ledgers;

inline result<long> add_to(ledger_ref which, long amount, const std::string& then = "") {
  return which.call(&ledger::add, {amount, then});
}

inline std::string pid_of(const auto& actor) {
  using type = std::conditional_t<std::same_as<decltype(actor), const ledger_ref&>, ledger, player>;
  return actor.call(&type::act, "pid").value();
}

/// A cap, where one can be kept.
inline worker_options capped(worker_options chosen = {}) {
  if (!is_sanitized()) chosen.memory = 64_MiB;
  return chosen;
}

inline runtime_options with_file(const std::string& path, std::size_t slots = 8) {
  auto chosen = options(slots);
  chosen.state_file = path;
  return chosen;
}

/// Ends the actor, and waits for that.
inline void kill_and_wait(const auto& actor) {
  const auto end = actor.ended();
  REQUIRE(actor.kill());
  end.wait();
}

/// From the environment, for the soak.
inline long amount_for(const char* variable, long usual) {
  const char* given = std::getenv(variable);
  return given != nullptr ? std::stol(given) : usual;
}

}  // namespace test

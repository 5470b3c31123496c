#include "tests/services/ledger.hpp"

namespace test {

ledger::ledger(const std::string& key, context& ctx) : context_{ctx}, key_{key} {
  if (const auto colon = key.find(':'); colon != std::string::npos) {
    std::ignore = perform(key.substr(colon + 1), ctx);
  }
  const auto restored = ctx.restore(total_);
  if (restored != failure_kind::invalid_request && restored != failure_kind::version_mismatch) {
    restored.value();
  }
}

ledger::~ledger() {
  if (last_amount_ != 0) std::ignore = context_.save(total_ + last_amount_);
  std::ignore = perform(last_script_, context_);
}

result<long> ledger::add(long amount, const std::string& script, context& ctx) {
  return add_and_tell(amount, {}, script, ctx);
}

result<long> ledger::add_and_tell(long amount, player_ref other, const std::string& script,
                                  context& ctx) {
  if (auto saved = ctx.save(total_ + amount); !saved) return saved.error();
  total_ += amount;
  if (other) other.send(&player::note, static_cast<int>(total_)).value();
  return perform(script, ctx).transform([this](const auto& /*said*/) { return total_; });
}

async<long> ledger::add_after(long amount, player_ref other, context& ctx) {
  std::ignore = co_await other.ask(&player::keep);
  co_return add(amount, "", ctx);
}

void ledger::at_end(long amount, const std::string& script) {
  last_amount_ = amount;
  last_script_ = script;
}

result<std::string> ledger::restore_text(context& ctx) {
  std::string text = "nothing";
  return ctx.restore(text).transform([&](bool /*found*/) { return text; });
}

std::string ledger::relay(ledger_ref other, const std::string& before, context& ctx) {
  std::ignore = perform(before, ctx);
  return why(other.call(&ledger::act, "say hello"));
}

result<long> ledger::total_of(keyed_actors<ledger> all, const std::string& key) const {
  return all[key].call(&ledger::total);
}

result<ledger_ref> ledger::spawn_named(const std::string& key, const std::string& name,
                                       context& ctx) {
  return ctx.spawn(ledgers, key, {.name = name});
}

const behaviour<ledger(std::string)> ledgers{"ledger"};

namespace {

const std::tuple ledger_methods{method{ledgers, "total", &ledger::total},
                                method{ledgers, "key", &ledger::key},
                                method{ledgers, "act", &ledger::act},
                                method{ledgers, "add", &ledger::add},
                                method{ledgers, "add_and_tell", &ledger::add_and_tell},
                                method{ledgers, "add_after", &ledger::add_after},
                                method{ledgers, "at_end", &ledger::at_end},
                                method{ledgers, "save_text", &ledger::save_text},
                                method{ledgers, "restore_text", &ledger::restore_text},
                                method{ledgers, "erase", &ledger::erase},
                                method{ledgers, "relay", &ledger::relay},
                                method{ledgers, "total_of", &ledger::total_of},
                                method{ledgers, "find", &ledger::find},
                                method{ledgers, "spawn_named", &ledger::spawn_named},
                                method{ledgers, "itself", &ledger::itself}};

}  // namespace
}  // namespace test

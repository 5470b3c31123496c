// Options that work alone must work together, or be refused with the reason. The combinations that
// are tried hold every pair of choices, or with BULKHEAD_TEST_STRENGTH=3 every three, and so on.

#include <random>

#include "tests/caf/caf_fixture.hpp"
#include "tests/combinations/combination.hpp"

namespace test {
namespace {

using time_limit = std::optional<std::chrono::nanoseconds>;

/// It inherits all but the isolation, and passes on a failure as its cause.
const task delegates{
    "delegates", [](const std::string& script, isolation level, time_limit timeout, context& ctx) {
      return ctx.run(act, script, {.timeout = timeout, .isolation = level});
    }};

/// A runtime with one combination's options, and its entry point.
class trial {
 public:
  explicit trial(const combination& chosen) : chosen_{chosen} {
    if (chosen.is_attached) {
      application_ = std::make_unique<application>(chosen.for_runtime());
    } else {
      own_ = std::make_unique<runtime>(chosen.for_runtime());
    }
    if (chosen.entry == entry_point::lease) workers_ = std::make_unique<pool>(rt());
  }

  result<std::string> perform(const std::string& script, time_limit timeout = {}) {
    auto limits = chosen_.for_run();
    limits.timeout = timeout;
    // It wakes a call that has stalled, which must not pass for the item's own timeout.
    limits.deadline = after(1min);
    auto done = enter(script, limits);
    REQUIRE_FALSE(has_passed(limits.deadline));
    return done;
  }

 private:
  runtime& rt() { return own_ ? *own_ : application_->rt; }

  result<std::string> enter(const std::string& script, const run_options& limits) {
    const call_options call_limits{.deadline = limits.deadline, .timeout = limits.timeout};
    switch (chosen_.entry) {
      case entry_point::run:
        return rt().run(act, script, limits);
      case entry_point::map:
        return among_others(script, limits);
      case entry_point::future:
        return rt().submit(act, script, limits).get();
      case entry_point::lease:
        return on_a_lease(script, call_limits);
      case entry_point::actor:
        return on_an_actor(script, call_limits);
      case entry_point::nested:
        break;
    }
    return nested(script, limits);
  }

  result<std::string> among_others(const std::string& script, const run_options& limits) {
    const auto all = rt().map_settled(act, strings{"say", script, "say"}, limits);
    // On a busy machine a short timeout can strike any item.
    const bool may_fail = limits.timeout || status(all[1]) == "invalid_request";
    for (const auto& other : {all[0], all[2]}) {
      CHECK_MESSAGE((other || (may_fail && status(other) == status(all[1]))), why(other));
    }
    return all[1];
  }

  result<std::string> on_a_lease(const std::string& script, const call_options& limits) {
    auto held = workers_->acquire(puppets, "", chosen_.for_worker());
    if (!held) return held.error();
    return held->call(acting, script, limits);
  }

  result<std::string> on_an_actor(const std::string& script, const call_options& limits) {
    try {
      if (!actor_) actor_ = spawn(rt(), puppets, "", chosen_.for_worker());
    } catch (const std::invalid_argument& refusal) {
      return failure{failure_kind::invalid_request, refusal.what()};
    }
    auto done = application_->perform_on(actor_, script, limits);
    if (!done) actor_ = nullptr;
    return done;
  }

  result<std::string> nested(const std::string& script, run_options limits) {
    const auto timeout = std::exchange(limits.timeout, std::nullopt);
    auto done = rt().run(delegates, {script, chosen_.level, timeout}, limits);
    if (status(done) != "task_error") {
      CHECK_MESSAGE((done || status(done) == "invalid_request"), "the parent was blamed");
      return done;
    }
    return done.error().cause().value_or(done.error());
  }

  const combination chosen_;
  const leak_check leaks_;
  std::unique_ptr<application> application_;
  std::unique_ptr<runtime> own_;
  std::unique_ptr<pool> workers_;
  caf::actor actor_;
};

void check_verdict(const auto& done, const std::string& kind) {
  CHECK_MESSAGE(status(done) == kind, why(done));
}

/// It also shows that the work runs where and how it was asked to.
void check_good_item(trial& tried, const combination& chosen) {
  const scratch_folder folder;
  const bool is_elsewhere = chosen.has_node && !chosen.is_in_process();
  CHECK(tried.perform("mark " + folder / "file" + "; getenv NODE") ==
        (is_elsewhere ? "nearby" : "unset"));
  CHECK(slurp(folder / "file").empty() == chosen.is_confined);
  CHECK((tried.perform("pid") == std::to_string(::getpid())) == chosen.is_in_process());
}

void check_hogs(trial& tried, const combination& chosen) {
  if (chosen.cap == capping::none) return check_verdict(tried.perform("burst 100"), "ok");
  check_verdict(tried.perform("hog 300"), "memory_exceeded");
  if (chosen.cap == capping::growing) check_verdict(tried.perform("hog 90"), "ok");
}

/// A thread of the host cannot be killed or crash alone. It can throw, and poll for its stop.
void check_verdicts(const combination& chosen) {
  trial tried{chosen};
  check_good_item(tried, chosen);
  check_verdict(tried.perform(chosen.is_in_process() ? "throw up" : "abort"), "runtime_error");
  check_hogs(tried, chosen);
  check_verdict(tried.perform(chosen.is_in_process() ? "poll" : "hang", 100ms), "timeout");
  check_good_item(tried, chosen);
}

void check_refusal(const combination& chosen) {
  const auto done = trial{chosen}.perform("say");
  const auto is_given = [&](const std::string& reason) { return contains(why(done), reason); };
  check_verdict(done, "invalid_request");
  CHECK_MESSAGE(std::ranges::any_of(chosen.refusals(), is_given), why(done));
}

bool has_mechanism(mechanism which) {
  const auto found = runtime{{.mechanism = which, .start_timeout = 60s}}.probe();
  if (!found) {
    REQUIRE(contains(why(found), "mechanism is not available"));
    skip(found.error().message);
  }
  return found.has_value();
}

bool has_confinement() {
  runtime rt{options()};
  return can_confine(rt);
}

std::size_t strength() {
  const char* text = std::getenv("BULKHEAD_TEST_STRENGTH");
  return text != nullptr ? std::stoul(text) : 2;
}

std::vector<row> rows_where(const auto& is_wanted) {
  auto rows = combination::every_row();
  std::erase_if(rows, [&](const row& levels) { return !is_wanted(combination{levels}); });
  return rows;
}

void check_each(const std::vector<row>& rows, const auto& check) {
  REQUIRE_FALSE(rows.empty());
  for (const auto& levels : rows) {
    const combination chosen{levels};
    INFO(chosen.describe(), "; BULKHEAD_TEST_SEED=", seed());
    check(chosen);
  }
}

/// A refusal would hide all the other pairs in its combination, so these are covered without any.
void check_all_under(mechanism which) {
  if (!has_mechanism(which)) return;
  const bool may_confine = has_confinement();
  const auto works = [&](const combination& one) {
    return one.refusals().empty() && (may_confine || !one.is_confined);
  };
  check_each(covering(rows_where(works), strength(), seed()), [&](const combination& chosen) {
    if (chosen.enforced_by == which) check_verdicts(chosen);
  });
}

}  // namespace

TEST_SUITE_BEGIN("combinations");

TEST_CASE("a covering holds every pair of levels, in few rows that depend on the seed") {
  const auto pairs_in = [](const std::vector<row>& rows) {
    std::set<std::array<std::size_t, 4>> pairs;
    for (const auto& one : rows) {
      for (std::size_t second = 0; second < one.size(); ++second) {
        for (std::size_t first = 0; first < second; ++first) {
          pairs.insert({first, one[first], second, one[second]});
        }
      }
    }
    return pairs;
  };
  const auto rows = all_rows({2, 3, 4, 2, 3});
  const auto few = covering(rows, 2, seed());
  CHECK(rows.size() == 144);
  CHECK(few.size() < 24);
  CHECK(pairs_in(few) == pairs_in(rows));
  CHECK(covering(rows, 2, seed()) == few);
  CHECK(covering(rows, 2, seed() + 1) != few);
}

TEST_CASE("a good item, a crash, a hog and a hang get their verdicts: automatic") {
  check_all_under(mechanism::automatic);
}

TEST_CASE("a good item, a crash, a hog and a hang get their verdicts: cgroup") {
  check_all_under(mechanism::cgroup);
}

TEST_CASE("a good item, a crash, a hog and a hang get their verdicts: rlimit") {
  check_all_under(mechanism::rlimit);
}

TEST_CASE("a good item, a crash, a hog and a hang get their verdicts: watch") {
  check_all_under(mechanism::watch);
}

TEST_CASE("a combination that cannot work is refused with its reason") {
  // With one reason at a time, none can hide behind another.
  const auto has_one_reason = [](const combination& one) { return one.refusals().size() == 1; };
  check_each(covering(rows_where(has_one_reason), strength(), seed()), check_refusal);
}

TEST_CASE("a node that lacks the mechanism says so, and its launcher ends in good order") {
  const leak_check leaks;
  const scratch_folder folder;
  auto chosen = options();
  // The memory controller belongs to one version of cgroups at most.
  const bool has_version_2 = runtime{{.mechanism = mechanism::cgroup2}}.probe().has_value();
  chosen.mechanism = has_version_2 ? mechanism::cgroup1 : mechanism::cgroup2;
  chosen.nodes = {{"lacking", {"sh", "-c", R"("$@"; sleep 0.1; echo > "$0")", folder / "ended"}}};
  // On a busy machine the launcher may take longer than it is given.
  CHECK(eventually([&] {
    const auto done = runtime{chosen}.run(square, 2, {.memory = combination::cap_bytes});
    check_verdict(done, "start_failed");
    CHECK(contains(why(done), "mechanism is not available"));
    return std::filesystem::exists(folder / "ended");
  }));
}

TEST_CASE("a combination that starts no process for each call returns from thousands of them") {
  const bool may_confine = has_confinement();
  auto rows = rows_where([&](const combination& one) {
    return one.refusals().empty() && one.enforced_by == mechanism::automatic &&
           (one.is_in_process() || one.uses_a_behaviour()) && (may_confine || !one.is_confined);
  });
  // Races depend on which threads a call passes through, so each such path gets a loop.
  std::ranges::shuffle(rows, std::mt19937{seed()});
  std::set<std::tuple<entry_point, isolation, bool, bool>> paths;
  std::erase_if(rows, [&](const row& levels) {
    const combination one{levels};
    const bool is_elsewhere = one.has_node && !one.is_in_process();
    return !paths.emplace(one.entry, one.level, one.is_attached, is_elsewhere).second;
  });
  check_each(rows, [](const combination& chosen) {
    trial tried{chosen};
    for (int round = 0; round < 2000; ++round) {
      const auto number = std::to_string(round);
      REQUIRE(tried.perform("say " + number) == number);
    }
  });
}

TEST_SUITE_END();

}  // namespace test

// Random supervision trees beside a model. The children, actors and real workers alike, write
// "+path" to one file when they start and "-path" when they are stopped. Children end by
// themselves, and are added, stopped, restarted and deleted.

#include <csignal>
#include <fstream>
#include <random>
#include <ranges>

#include "tests/caf/caf_fixture.hpp"

namespace test {
namespace {

void add_entry(const std::string& file, const std::string& entry) {
  std::ofstream{file, std::ios::app} << entry + ' ';
}

class diarist {
 public:
  diarist(std::string file, std::string path) : file_{std::move(file)}, path_{std::move(path)} {
    add_entry(file_, '+' + path_);
  }
  diarist(const diarist&) = delete;
  diarist& operator=(const diarist&) = delete;
  ~diarist() { add_entry(file_, '-' + path_); }

  int obey(int must_die) const { return must_die != 0 ? ::raise(SIGKILL) : 0; }

 private:
  std::string file_;
  std::string path_;
};

const behaviour<diarist(std::string, std::string)> diarists{"diarist", "1"};
const method obeying{diarists, "obey", &diarist::obey};

/// A place in a tree, and what a supervisor's rules say about it.
struct modelled {
  enum class kind : std::uint8_t { actor, worker, branch };

  void start(std::string& log) {
    if (is_stopped || is_removed()) return;
    is_running = true;
    ++starts;
    restarts = 0;
    if (what != kind::branch) log += '+' + path + ' ';
    for (auto& child : children) child->start(log);
  }

  void stop(std::string& log) {
    if (!std::exchange(is_running, false)) return;
    if (what != kind::branch) log += '-' + path + ' ';
    for (auto& child : std::views::reverse(children)) child->stop(log);
  }

  bool is_removed() const {
    const bool has_had_its_life =
        is_added && type == restart::temporary && starts > 0 && !is_running;
    return is_deleted || (has_had_its_life && !is_being_restarted) ||
           (parent != nullptr && parent->is_removed());
  }

  /// Whether its supervisor ends with it.
  bool is_last_significant() const {
    const auto goes_on = [](const auto& one) { return one->is_significant && one->is_running; };
    return is_significant && (parent->options.auto_shutdown == auto_shutdown::any_significant ||
                              std::ranges::none_of(parent->children, goes_on));
  }

  /// Lets its supervisor react.
  void ended(bool in_good_order, std::string& log) {
    is_running = false;
    has_given_up = !in_good_order;
    if (parent == nullptr) return;
    if (type == restart::temporary || (type == restart::transient && in_good_order)) {
      if (!is_last_significant()) return;
      parent->stop(log);
      return parent->ended(true, log);
    }
    if (++parent->restarts > parent->options.max_restarts) {
      parent->stop(log);
      return parent->ended(false, log);
    }
    std::vector<modelled*> group;
    const auto how = parent->options.strategy;
    for (auto& sibling : parent->children) {
      const bool follows = how == strategy::rest_for_one && !group.empty();
      if (sibling.get() == this || follows || how == strategy::one_for_all) {
        group.push_back(sibling.get());
      }
    }
    for (auto* one : std::views::reverse(group)) one->stop(log);
    for (auto* one : group) {
      if (one->type != restart::temporary) one->start(log);
    }
  }

  kind what = kind::branch;
  std::string name;
  std::string path;
  restart type = restart::permanent;
  supervisor_options options;
  modelled* parent = nullptr;
  std::vector<std::unique_ptr<modelled>> children;
  bool is_running = false;
  std::size_t restarts = 0;
  std::size_t starts = 0;
  bool has_given_up = false;
  bool is_significant = false;
  // By the application.
  bool is_added = false;
  bool is_stopped = false;
  bool is_being_restarted = false;
  bool is_deleted = false;
};

class trial {
 public:
  trial(application& app, std::mt19937& random) : app_{app}, random_{random} {
    grow(root_, 0);
    tree_ = supervise(app.rt, root_.options, specs_below(root_)).value();
    root_.start(expected_);
  }

  void run(int steps) {
    for (compare(); steps > 0 && root_.is_running; --steps, compare()) {
      below(2) == 0 ? end_a_child() : change_the_tree();
    }
    send_exit(tree_->actor(), caf::exit_reason::user_shutdown);
    const auto reason = exit_of(tree_->actor()).take();
    CHECK(verdict_in(reason) == (root_.has_given_up ? "restart_limit_exceeded" : "none"));
    root_.stop(expected_);
    CHECK(slurp(file_) == expected_);
    CHECK(worker_processes().empty());
  }

 private:
  std::size_t below(std::size_t bound) { return random_() % bound; }

  void grow(modelled& branch, int depth) {
    branch.options = {.strategy = static_cast<strategy>(below(3)),
                      .max_restarts = below(depth == 0 ? 12 : 4),
                      .restart_period = 1h,
                      .backoff = below(2) * 200us,
                      .max_backoff = 2ms,
                      .auto_shutdown = static_cast<auto_shutdown>(below(3))};
    for (auto count = 1 + below(3); count > 0; --count) add_child_to(branch, depth);
  }

  modelled& add_child_to(modelled& branch, int depth) {
    auto& child = *branch.children.emplace_back(std::make_unique<modelled>());
    child.what = static_cast<modelled::kind>(below(depth < 2 ? 3 : 2));
    child.name = std::to_string(places_.size());
    child.path = branch.path.empty() ? child.name : branch.path + '/' + child.name;
    child.type = static_cast<restart>(below(5) % 3);
    child.is_significant = child.type != restart::permanent &&
                           branch.options.auto_shutdown != auto_shutdown::never && below(3) == 0;
    child.parent = &branch;
    places_.push_back(&child);
    if (child.what == modelled::kind::branch) grow(child, depth + 1);
    return child;
  }

  child_spec spec_of(const modelled& child) {
    return {child.name, start_of(child), child.type, 1min, child.is_significant};
  }

  std::vector<child_spec> specs_below(const modelled& branch) {
    std::vector<child_spec> specs;
    specs.reserve(branch.children.size());
    for (const auto& child : branch.children) specs.push_back(spec_of(*child));
    return specs;
  }

  child_start start_of(const modelled& child) {
    if (child.what == modelled::kind::branch)
      return as_supervisor(child.options, specs_below(child));
    if (child.what == modelled::kind::worker) return as_worker(diarists, {file_, child.path});
    return as_actor([&app = app_, file = file_, path = child.path] {
      add_entry(file, '+' + path);
      return app.in_actor([=](self_ptr self) -> caf::behavior {
        self->set_exit_handler([=](caf::exit_msg& exit) {
          add_entry(file, '-' + path);
          self->quit(exit.reason);
        });
        return {[self](const std::string& /*method*/, int must_die) {
          if (must_die != 0) self->quit(caf::sec::runtime_error);
          return 0;
        }};
      });
    });
  }

  result<int> order(const modelled& child, int must_die) {
    return app_.ask<int>(tree_->child(child.path), std::string{"obey"}, must_die).take();
  }

  void end_a_child() {
    auto& child = *places_[below(places_.size())];
    if (!child.is_running) return;
    const bool in_good_order = child.what == modelled::kind::branch || below(3) == 0;
    if (in_good_order) {
      send_exit(tree_->child(child.path), caf::exit_reason::user_shutdown);
      child.stop(expected_);
    } else {
      std::ignore = order(child, 1);
    }
    child.ended(in_good_order, expected_);
  }

  void change_the_tree() {
    auto& child = *places_[below(places_.size())];
    auto& parent = *child.parent;
    const bool can_be_changed = !child.is_removed() && parent.is_running;
    INFO(child.path, " after ", expected_);
    switch (below(4)) {
      case 0: {
        if (!parent.is_running) return;
        auto& added = add_child_to(parent, 1);
        added.is_added = true;
        REQUIRE(why(tree_->start_child(parent.path, spec_of(added))) == "ok");
        return added.start(expected_);
      }
      case 1:
        REQUIRE(tree_->stop_child(child.path).has_value() == can_be_changed);
        if (can_be_changed) child.is_stopped = true;
        return child.stop(expected_);
      case 2:
        REQUIRE(tree_->restart_child(child.path).has_value() == can_be_changed);
        if (!can_be_changed) return;
        child.is_stopped = false;
        child.is_being_restarted = true;
        child.stop(expected_);
        child.start(expected_);
        child.is_being_restarted = false;
        return;
      default:
        const bool is_deletable = can_be_changed && !child.is_running;
        REQUIRE(tree_->delete_child(child.path).has_value() == is_deletable);
        child.is_deleted = child.is_deleted || is_deletable;
    }
  }

  static void list(const modelled& branch, std::string& into) {
    for (const auto& child : branch.children) {
      if (child->is_removed()) continue;
      into += child->path + (child->is_running ? " running " : " stopped ") +
              std::to_string(child->starts - 1) + '\n';
      list(*child, into);
    }
  }

  void compare_lists() {
    std::string expected;
    list(root_, expected);
    std::string found;
    eventually([&] {
      found.clear();
      for (const auto& one : tree_->children()) {
        found += one.name + ' ' + std::string{to_string(one.state)} + ' ' +
                 std::to_string(one.restarts) + '\n';
      }
      return found == expected;
    });
    REQUIRE(found == expected);
  }

  void compare() {
    eventually([&] { return slurp(file_).size() >= expected_.size(); });
    REQUIRE(slurp(file_) == expected_);
    compare_lists();
    std::size_t workers = 0;
    for (const auto* child : places_) {
      if (child->is_removed()) continue;
      INFO(child->path, " after ", expected_);
      const auto answers = [&] {
        const auto answer = order(*child, 0);
        return answer || contains(why(answer), "a supervisor takes no requests");
      };
      REQUIRE((child->is_running ? answers() : eventually(std::not_fn(answers))));
      if (child->is_running && child->what == modelled::kind::worker) ++workers;
    }
    REQUIRE(worker_processes().size() == workers);
  }

  application& app_;
  std::mt19937& random_;
  scratch_folder folder_;
  std::string file_ = folder_ / "log";
  std::string expected_;
  modelled root_;
  std::vector<modelled*> places_;
  std::optional<supervisor> tree_;
};

}  // namespace

TEST_SUITE_BEGIN("caf");

TEST_CASE("random trees start, restart and stop their children as the model does") {
  application app{options(64)};
  std::mt19937 random{seed()};
  for (int number = 0; number < 40; ++number) {
    INFO("seed ", seed(), ", tree ", number);
    trial{app, random}.run(16);
  }
}

TEST_SUITE_END();

}  // namespace test

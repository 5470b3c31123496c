// Random supervision trees beside a model. The children, actors and real workers alike, write
// "+path" to one file when they start and "-path" when they are stopped.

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
    is_running = true;
    restarts = 0;
    if (what != kind::branch) log += '+' + path + ' ';
    for (auto& child : children) child->start(log);
  }

  void stop(std::string& log) {
    if (!std::exchange(is_running, false)) return;
    if (what != kind::branch) log += '-' + path + ' ';
    for (auto& child : std::views::reverse(children)) child->stop(log);
  }

  /// Lets its supervisor react.
  void ended(bool in_good_order, std::string& log) {
    is_running = false;
    if (parent == nullptr || type == restart::temporary) return;
    if (type == restart::transient && in_good_order) return;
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
};

class trial {
 public:
  trial(application& app, std::mt19937& random) : app_{app}, random_{random} {
    grow(root_, 0);
    tree_ = supervise(app.rt, root_.options, specs_below(root_)).value();
    root_.start(expected_);
  }

  void run(int steps) {
    for (compare(); steps > 0 && root_.is_running; --steps, compare()) end_a_child();
    send_exit(tree_->actor(), caf::exit_reason::user_shutdown);
    const auto reason = exit_of(tree_->actor()).take();
    CHECK(verdict_in(reason) == (root_.is_running ? "none" : "restart_limit_exceeded"));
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
                      .max_backoff = 2ms};
    for (auto count = 1 + below(3); count > 0; --count) {
      auto& child = *branch.children.emplace_back(std::make_unique<modelled>());
      child.what = static_cast<modelled::kind>(below(depth < 2 ? 3 : 2));
      child.name = std::to_string(places_.size());
      child.path = depth == 0 ? child.name : branch.path + '/' + child.name;
      child.type = static_cast<restart>(below(5) % 3);
      child.parent = &branch;
      places_.push_back(&child);
      if (child.what == modelled::kind::branch) grow(child, depth + 1);
    }
  }

  std::vector<child_spec> specs_below(const modelled& branch) {
    std::vector<child_spec> specs;
    specs.reserve(branch.children.size());
    for (const auto& child : branch.children) {
      specs.push_back({child->name, start_of(*child), child->type, 1min});
    }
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

  void compare() {
    eventually([&] { return slurp(file_).size() >= expected_.size(); });
    REQUIRE(slurp(file_) == expected_);
    std::size_t workers = 0;
    for (const auto* child : places_) {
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
  application app{options(32)};
  std::mt19937 random{seed()};
  for (int number = 0; number < 40; ++number) {
    INFO("seed ", seed(), ", tree ", number);
    trial{app, random}.run(12);
  }
}

TEST_SUITE_END();

}  // namespace test

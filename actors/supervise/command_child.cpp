#include "actors/supervise/command_child.hpp"

#include "actors/refs/host_endpoint.hpp"
#include "actors/run/client.hpp"
#include "libcore/worker/thrown.hpp"

namespace bulkhead::internal {
namespace {

/// The kernel tells nobody that an `exec` has succeeded. One that fails is reported well within two
/// of these.
constexpr duration start_look_period = std::chrono::milliseconds{50};
constexpr duration usual_wait_for_slot = std::chrono::seconds{60};

/// A run of one command. The actor takes no further output until the sink has had the last, so a
/// slow sink holds the program back, and delays no stop.
class command_child final : public actor_state {
 public:
  command_child(std::shared_ptr<runtime_core> core, node_ptr node, child_start start,
                std::function<void()> on_ready)
      : core_{std::move(core)},
        node_{std::move(node)},
        start_{std::move(start)},
        on_ready_{std::move(on_ready)} {}

  void on_start() override { look_at_start(); }

  void on_exit(const caf::error& reason) override {
    if (!exit_reason_) exit_reason_ = reason;
    end_run(cancelled("its supervisor has stopped it"), true);
  }

  void on_kill() override {
    exit_reason_ = caf::exit_reason::kill;
    end_run(cancelled("it was killed"), false);
  }

 private:
  void look_at_start() {
    if (!run_ && choose_node()) begin_run();
    if (run_ && run_->has_assigned_an_item() && ++looks_at_running_ > 1) return report_ready();
    timer_ = core_->events().at(clock::now() + start_look_period,
                                [self = me()] { self.tell(&command_child::look_at_start); });
  }

  void report_ready() {
    if (on_ready_) std::exchange(on_ready_, nullptr)();
  }

  /// The supervisor has to know where the program is. False while the nodes are connecting.
  bool choose_node() {
    if (!core_->nodes().has_nodes()) return true;
    auto found = survey_machines(*core_, options_.on, isolation::fresh, since_);
    if (found.is_pending && (found.machines.empty() || clock::now() < found.settles_at))
      return false;
    const auto possible = possible_machines(std::move(found.machines), needs_of(options_));
    if (possible.empty()) return true;  // The run says why.
    const auto* with_room = choose_machine(possible, needs_of(options_)).chosen;
    const auto& agent = (with_room != nullptr ? *with_room : possible.front()).agent;
    options_.on = {agent ? agent->name.str() : local_node().name};
    node_->location.exchange(
        {agent, [agent] { return agent && agent->is_lost() ? agent->quiet_at() : time_point{}; }});
    return true;
  }

  void begin_run() {
    options_.on_output = [](const output_chunk& /*taken_below*/) {};
    options_.max_output = SIZE_MAX;
    if (options_.kill_grace == duration{}) options_.kill_grace = node_->shutdown_timeout();
    if (options_.queue_wait == duration{}) options_.queue_wait = usual_wait_for_slot;
    const auto on_event = [this](side_event event) -> std::optional<retry_answer> {
      auto* chunk = std::get_if<output_chunk>(&event);
      if (chunk == nullptr) return dispatch(event, recipe_.options);
      chunks_.push_back(std::move(*chunk));
      return std::nullopt;
    };
    run_.emplace(core_, run_request::of(detail::command_entry(), options_), source_, outcome_,
                 on_event, wake_self());
    step();
  }

  void end_run(failure why, bool gently) {
    if (!run_) return address().binding().quit(exit_reason_.value_or(caf::error{}));
    run_->cancel(std::move(why), gently);
    step();
  }

  void on_sink_threw(const std::string& what) {
    if (!sink_failure_) sink_failure_ = {failure_kind::runtime_error, "its output sink " + what};
    end_run(*sink_failure_, true);
  }

  void step() {
    if (is_writing()) return;
    const bool is_over = run_->step();
    pass_on_output();
    if (!is_over || is_writing()) return;
    const auto ended = outcome_.finish(run_->take_result());
    if (ended != failure_kind::start_failed && run_->has_assigned_an_item()) report_ready();
    if (exit_reason_) return address().binding().quit(*exit_reason_);
    quit(sink_failure_ || ended ? sink_failure_ : ended.error());
  }

  bool is_writing() {
    std::erase_if(receipts_, [](const auto& one) { return one.expired(); });
    return !receipts_.empty() && exit_reason_ != caf::error{caf::exit_reason::kill};
  }

  void pass_on_output() {
    auto chunks = std::exchange(chunks_, {});
    const auto& sink = recipe_.options.on_output;
    if (!sink) {
      for (auto& one : chunks) {
        receipts_.push_back(
            core_->printer_for(one.is_stderr).print(std::move(one.bytes), wake_self()));
      }
      return;
    }
    const auto host = host_endpoint::of(core_->tag);
    if (chunks.empty() || sink_failure_ || !host) return;
    // The wake comes after the receipt has expired.
    const std::shared_ptr<const void> receipt{this, [wake = wake_self()](const void*) { wake(); }};
    receipts_.emplace_back(receipt);
    // The recipe owns the sink, and every start uses that one object.
    host->post([start = start_, &sink, chunks = std::move(chunks), receipt, self = me()] {
      try {
        for (const auto& one : chunks) sink(one);
      } catch (...) {
        self.tell(&command_child::on_sink_threw, thrown_text());
      }
    });
  }

  actor_of<command_child> me() const { return actor_of<command_child>{address()}; }
  waker wake_self() const {
    return [self = me()] { self.tell(&command_child::step); };
  }

  const std::shared_ptr<runtime_core> core_;
  const node_ptr node_;
  const child_start start_;
  std::function<void()> on_ready_;
  const child_recipe::program& recipe_ = std::get<child_recipe::program>(start_->what);
  run_options options_ = recipe_.options;
  const time_point since_ = clock::now();
  reactor::timer timer_;
  int looks_at_running_ = 0;

  detail::one_source<command> source_{recipe_.job};
  detail::one_sink<output> outcome_;
  std::optional<run_client> run_;
  std::vector<output_chunk> chunks_;
  std::vector<printer::receipt> receipts_;
  std::optional<failure> sink_failure_;
  std::optional<caf::error> exit_reason_;
};

}  // namespace

caf::actor spawn_command_child(const std::shared_ptr<runtime_core>& core, node_ptr node,
                               child_start start, std::function<void()> on_ready) {
  return spawn_for_application(
      core->actors(), std::make_unique<command_child>(core, std::move(node), std::move(start),
                                                      std::move(on_ready)));
}

}  // namespace bulkhead::internal

#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stop_token>

#include "actors/run/runner.hpp"

namespace bulkhead::internal {

struct run_request {
  target wanted{};
  /// `without_sinks`: events go to the client's `on_event`.
  run_options options;
  /// The host's declaration of the task; a nested request brings none.
  std::shared_ptr<const detail::entry> entry{};
  /// The actor that the run is linked to, if any.
  any_actor owner{};
  /// The worker that asked for it, or 0.
  worker_id parent = 0;

  /// What an agent adds to a host's run. The host bounds its items, so all are read at once.
  struct relay {
    std::shared_ptr<const process_environment> environment;
    duration hands_back_after;
    std::function<void(std::size_t index)> on_returned;
    /// The cap that the host knows an item to need, or 0; and what the host should know of that.
    std::function<std::size_t(std::size_t index)> least_cap_of;
    std::function<void(const grown_item&)> on_grown;
  };
  std::optional<relay> relayed{};
  /// For a future: the environment in which it was submitted, and the node that has room for it.
  std::shared_ptr<const process_environment> environment{};
  std::string favoured_node{};

  static run_request of(const std::shared_ptr<detail::entry>& task, const run_options& options);
};

/// The caller's side of a run: it feeds the runner from the source and hands what comes back to
/// the sinks. Threads, actors and nested runs all use it, and differ only in how they wait.
class run_client {
 public:
  /// The answer to a question can also be given later, through `answer`.
  using event_sink = std::function<std::optional<retry_answer>(side_event)>;

  run_client(std::shared_ptr<runtime_core> core, run_request request, detail::item_source& source,
             detail::item_sink& sink, event_sink on_event, waker wake);
  run_client(const run_client&) = delete;
  run_client& operator=(const run_client&) = delete;
  /// Cancels a run that is not over, without waiting for it.
  ~run_client();

  /// Does what can be done now. True once the run is over; otherwise the waker will be called.
  bool step();
  /// Ends the run for this reason. From now on `step` touches neither the source nor the sinks.
  void abandon(failure reason);
  /// Ends the run for this reason, which its items get as their verdict.
  void cancel(failure reason, bool gently);
  void answer(const retry_answer& given) const { runner_.tell(&runner::on_answer, given); }
  result<void> take_result();

  /// The number of items read from the source.
  std::size_t items_read() const { return read_; }
  bool has_assigned_an_item() const { return exchange_->has_assigned; }

 private:
  void deliver_events();
  /// False while it waits for output to be written.
  bool deliver_taken_events();
  void print(passed_output& written);
  void settle(std::size_t index, outcome<std::string>& settlement);
  void feed();
  bool wants_item() const;
  void send(std::vector<queued_item> batch, bool last);

  std::shared_ptr<runtime_core> core_;
  detail::item_source& source_;
  detail::item_sink& sink_;
  event_sink on_event_;
  std::optional<run_request::relay> relay_;
  std::shared_ptr<run_exchange> exchange_ = std::make_shared<run_exchange>();
  std::optional<run_plan> plan_;
  actor_of<runner> runner_;
  std::optional<std::stop_callback<waker>> on_stop_;

  std::size_t least_window_ = 1;
  std::size_t read_ = 0;
  std::size_t settled_ = 0;
  std::size_t unsettled_bytes_ = 0;
  bool input_closed_ = false;
  std::vector<run_event> events_;
  std::size_t delivered_ = 0;
  printer::receipt printing_;
  /// The caller's own reason to stop, which outranks the runner's.
  std::optional<failure> abandoned_;
  std::optional<result<void>> ending_;
};

}  // namespace bulkhead::internal

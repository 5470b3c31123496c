#pragma once

#include <unordered_map>

#include "actors/nodes/fetched_files.hpp"
#include "actors/run/executor.hpp"
#include "actors/run/plan.hpp"

namespace bulkhead::internal {

/// One node's share of a run: the items that it holds, and the stream with its agent. That
/// begins with the first item, and can begin again after it has ended.
class remote_run {
 public:
  remote_run(runtime_core& core, const run_plan& plan, std::shared_ptr<node_link> agent,
             waker wake);
  remote_run(const remote_run&) = delete;
  remote_run& operator=(const remote_run&) = delete;
  ~remote_run() { agent_->load -= counted_load_; }

  const node_link& agent() const { return *agent_; }
  std::size_t held() const { return unsent_.size() + held_.size(); }
  /// How many items it runs at once, and how many it may hold. Both are 0 if it takes none.
  std::size_t width() const { return takes_items() ? std::min(width_, limit_) : 0; }
  std::size_t depth() const { return takes_items() ? limit_ : 0; }
  /// The most that a cap can grow to there; 0 if the run's caps do not grow.
  std::size_t largest_cap() const;
  bool is_open() const { return stream_ != nullptr; }

  /// Why the node could not go on with the run, if it could not.
  const std::optional<failure>& refusal() const { return refusal_; }
  void forget_refusal() { refusal_.reset(); }

  /// These take effect at the next `pump`.
  void assign(queued_item&& item) { unsent_.push_back(std::move(item)); }
  void retire() { is_retiring_ = is_open(); }
  void stop(const failure& reason, bool gently);

  /// As for an executor. Returns whether there is more to do at once.
  bool pump(event_batch& events, item_queue& queue, bool urgent);

 private:
  bool takes_items() const { return agent_->takes_work() && !refusal_ && !is_retiring_; }
  bool open();
  /// A node that has fallen silent is not waited for beyond that.
  void give_up_after(duration patience);
  void send_items(event_batch& events);
  /// False if it has to wait for room.
  bool send_files_of(const queued_item& item);
  std::filesystem::path on_host(const queued_item& item, const std::filesystem::path& path) const;

  void accept(frame& received, event_batch& events, item_queue& queue);
  void accept_outcome(call_id call, result<std::string> reply, event_batch& events);
  void accept_event(side_event event, event_batch& events);
  void accept_file(call_id call, const file_header& header);
  std::optional<failure> commit_files(std::string& reply);
  queued_item& held_item(call_id call);
  void settle(queued_item item, outcome<std::string> settlement, event_batch& events) const;
  /// Gives what it holds this verdict, or without one back to the queue.
  void close(const std::optional<failure>& verdict, event_batch& events, item_queue& queue);

  runtime_core& core_;
  const run_plan& plan_;
  const std::shared_ptr<node_link> agent_;
  const waker wake_;
  const std::size_t width_;
  std::size_t limit_;
  duration typical_wall_{};
  std::size_t counted_load_ = 0;

  std::unique_ptr<node_stream> stream_;
  std::string directory_;
  item_queue unsent_;
  std::optional<file_sender> sending_;
  /// By their call ids on this stream.
  std::unordered_map<std::uint64_t, queued_item> held_;
  /// Of those whose output shows that the node has run them again, with a larger cap.
  std::unordered_map<std::uint64_t, std::size_t> attempts_there_;
  std::uint64_t sent_ = 0;
  call_cost next_cost_;
  std::optional<fetched_files> fetching_;
  std::uint64_t fetching_for_ = 0;

  bool is_retiring_ = false;
  bool has_said_no_more_ = false;
  std::optional<failure> stop_reason_;
  time_point gives_up_at_ = never;
  reactor::timer giving_up_;
  std::optional<failure> refusal_;
};

}  // namespace bulkhead::internal

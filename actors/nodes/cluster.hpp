#pragma once

#include <list>
#include <memory>
#include <thread>

#include <bulkhead/runtime_options.hpp>
#include <bulkhead/runtime_snapshot.hpp>

#include "actors/nodes/allocation_watch.hpp"
#include "actors/nodes/node_link.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

class agent_contact;
class launcher;
struct bundle;

/// Where some work may go at the moment.
struct node_view {
  /// The nodes that take work.
  std::vector<std::shared_ptr<node_link>> usable{};
  bool has_local = false;
  /// Another node is worth waiting for.
  bool is_pending = false;
  /// Until then, other nodes are likely to join the first that has connected.
  time_point settles_at{};
};

/// A runtime's nodes. Each has a thread that dials it, listens to it and dials it again.
/// Thread-safe.
class cluster {
 public:
  /// They are called on those threads.
  struct hooks {
    std::function<void(const worker_event&)> on_event;
    std::function<void(const node_snapshot&)> on_node;
    /// An agent has connected, and has not been given any work yet.
    std::function<void(const std::shared_ptr<node_link>&)> on_agent;
  };

  /// `runtime` is the `actor_address::runtime` that the agents are to use.
  cluster(const runtime_options& options, reactor& events, std::uint32_t runtime, hooks given);
  cluster(const cluster&) = delete;
  cluster& operator=(const cluster&) = delete;
  ~cluster();

  /// Why they cannot be added, if they cannot. With `keeps_local`, this machine stays in use
  /// beside the first node.
  std::optional<failure> add(const std::vector<node>& added, bool keeps_local);
  std::optional<failure> drain(const std::string& name);
  /// Ends every agent and launcher, and waits a while for that.
  void close();
  void order(link_order what);

  /// False until a node has been added: all work then runs here.
  bool has_nodes() const { return has_nodes_; }
  bool has_local() const { return has_local_; }
  /// Changes whenever `look` may have a new answer, and the watchers are then woken.
  std::uint64_t version() const { return version_; }
  std::shared_ptr<void> watch(waker wake);

  /// Why work cannot ask for these nodes, if it cannot.
  std::optional<failure> check_names(const std::vector<std::string>& on) const;
  /// For work that has waited `since`. If no node is usable, those that failed before then are
  /// dialled again at once.
  node_view look(const std::vector<std::string>& on, time_point since);
  /// The verdict for work that has no usable node, and none to wait for.
  failure why_none(const std::vector<std::string>& on) const;
  /// Tells the application of a node that is connected but cannot do some work.
  /// An empty `problem` withdraws the complaint.
  void complain(node_name which, const std::string& problem);

  /// The slots of all of them together, if each was told how many it has.
  std::optional<std::size_t> declared_slots() const;
  std::vector<node_snapshot> snapshot() const;
  void add_totals(runtime_snapshot& totals) const;

 private:
  /// `mutex_` guards all its fields but `where`, which never changes.
  struct member {
    node where;
    node_snapshot state;
    /// These three are set while they exist.
    launcher* through = nullptr;
    agent_contact* contact = nullptr;
    std::shared_ptr<node_link> agent{};
    /// Failed dials and losses in a row.
    std::size_t setbacks = 0;
    /// When an attempt last failed; `min` if none has since it was connected. After a refused
    /// login it is the time of the next attempt, since the failure holds until then.
    time_point failed_at = time_point::min();
    /// Work is waiting for it, so the pause before the next dial ends early.
    bool is_wanted_now = false;
    bool has_left = false;
    std::thread thread{};

    bool is_local() const { return where.launcher.empty(); }
    bool is_among(const std::vector<std::string>& on) const;
  };

  std::optional<failure> check_new(const std::vector<node>& added) const REQUIRES(mutex_);
  std::optional<failure> start_members(const std::vector<node>& added) REQUIRES(mutex_);
  void forget_departed() REQUIRES(mutex_);
  /// Runs `change` under the mutex. With the mutex released, it then tells the application of the
  /// member that `change` returned, if any, and wakes the watchers.
  void publish(const std::function<const member*()>& change, bool even_if_closing = false);

  // These run on the node's own thread.
  void keep_connected(member& one);
  /// False if the node is not to be dialled again.
  bool wait_to_dial(member& one, time_point until);
  /// One dial, and the connection that comes of it. Returns why it ended.
  std::string connect(member& one);
  void set_launcher(member& one, launcher* through);
  void serve(member& one, launcher& through);
  /// Returns when to dial again.
  time_point note_setback(member& one, std::string problem, bool was_lost);
  /// `one` may be gone afterwards.
  void depart(member& one);
  /// Set if the node is gone because its Slurm allocation has ended. Not under the lock.
  std::optional<std::string> why_allocation_ended(const member& one);
  welcome welcome_for(const node& where) const;

  const runtime_options& options_;
  reactor& events_;
  const std::uint32_t runtime_;
  const hooks hooks_;
  std::atomic<bool> has_nodes_ = false;
  std::atomic<bool> has_local_ = true;
  std::atomic<std::uint64_t> version_ = 1;

  allocation_watch allocation_;
  /// Read when the first node needs it.
  guarded<std::shared_ptr<const bundle>> files_;

  mutable mutex mutex_;
  std::condition_variable changed_;
  std::list<member> members_ GUARDED_BY(mutex_);
  std::thread last_to_leave_ GUARDED_BY(mutex_);
  std::string environment_ GUARDED_BY(mutex_);
  time_point first_connected_at_ GUARDED_BY(mutex_) = never;
  /// By agents that are gone.
  std::uint64_t workers_started_ GUARDED_BY(mutex_) = 0;
  bool is_paused_ GUARDED_BY(mutex_) = false;
  bool is_closing_ GUARDED_BY(mutex_) = false;

  using watcher_list = guarded<std::list<waker>>;
  const std::shared_ptr<watcher_list> watchers_ = std::make_shared<watcher_list>();
};

}  // namespace bulkhead::internal

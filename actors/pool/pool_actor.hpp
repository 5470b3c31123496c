#pragma once

#include <deque>
#include <list>
#include <map>
#include <memory>

#include "actors/pool/lease_state.hpp"

namespace bulkhead::internal {

struct worker_request {
  std::uint64_t id;
  std::shared_ptr<const worker_key> key;
  duration start_timeout;
  duration queue_wait;
  /// The worker in the answer may still be starting.
  pending_answer<std::unique_ptr<lease_state>>::promise answer;
};

/// Owns a pool's workers and its queue. Its decisions are in policy.hpp and actors/placement/.
class pool_actor final : public actor_state {
 public:
  explicit pool_actor(std::shared_ptr<pool_context> context) : context_{std::move(context)} {}
  ~pool_actor() override;

  void on_start() override;
  void on_acquire(worker_request request);
  void on_withdraw(std::uint64_t request);
  void on_release(actor_number which);
  void on_slot(machine where, slot granted);
  /// `done` is kept once every worker is gone.
  void on_shutdown(pending_answer<void>::promise done);
  void on_down(actor_number which, const caf::error& reason) override;
  void on_exit(const caf::error& /*reason*/) override {}

 private:
  struct member {
    std::shared_ptr<pool_worker> worker;
    bool leased = true;
  };
  struct waiter {
    worker_request request;
    time_point since;
  };
  /// The pool's position in one machine's queue for slots.
  struct slot_wait {
    machine where;
    slot_pool::queue_place position;
  };
  struct past_failure {
    time_point when;
    /// The fingerprint of the worker's key.
    std::size_t whose;
    std::string verdict;
    /// The node that it was lost with, if it was.
    std::weak_ptr<node_link> lost_with;
  };

  void step();
  /// False if the request has to go on waiting, which those behind it then do too.
  bool serve(waiter& first);
  bool start_worker(waiter& first, const pool_census& census);
  bool start_worker_at(const machine& where, slot held, waiter& first);
  /// Empty if the request has been answered, or has to wait for a node.
  std::vector<machine> machines_for(waiter& first);
  bool wait_for_slot(const slot_request& wanted, const std::vector<machine>& machines,
                     const pool_census& census);
  void note_failure(const pool_worker& worker);
  bool wait_for_room(admission decision);
  time_point gives_up_at(const waiter& one) const;
  failure refusal(const waiter& late) const;
  failure too_many_restarts(const worker_key& key, std::size_t failures) const;
  pool_census census_for(const worker_key& key);
  member* idle_member(const worker_key* key);
  bool hand_out(member& free, waiter& first);
  bool answer(waiter& asker, result<std::unique_ptr<lease_state>> content);
  void set_timer();

  std::shared_ptr<pool_context> context_;
  std::map<actor_number, member> members_;
  std::list<waiter> queue_;
  std::vector<std::pair<pending_answer<std::unique_ptr<lease_state>>::promise,
                        result<std::unique_ptr<lease_state>>>>
      answers_;
  std::deque<past_failure> failures_;
  std::optional<std::pair<machine, slot>> spare_slot_;
  std::map<const slot_pool*, slot_wait> slot_waits_;
  /// The cap that those waits are for.
  std::size_t awaited_memory_ = 0;
  std::shared_ptr<void> watching_nodes_;
  /// The head of the queue waits for nodes to connect, at most until then.
  std::optional<time_point> awaits_nodes_until_;
  bool lacks_slot_ = false;
  /// The head of the queue waits for a worker that is leaving.
  bool awaits_departure_ = false;
  reactor::timer timer_;
  std::optional<pending_answer<void>::promise> shutdown_;
};

}  // namespace bulkhead::internal

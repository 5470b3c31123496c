#pragma once

#include <list>
#include <map>
#include <set>

#include "actors/router/actor_setup.hpp"

// What the host's router keeps about groups and keyed actors, beside their `actor_record`s.
namespace bulkhead::internal {

struct routed_request;

/// A group has a mailbox and no worker. Its members are actors of their own.
struct group_record {
  enum class member_is : std::uint8_t { starting, free, working };

  group_setup setup;
  /// Those that have a worker.
  std::map<actor_address, member_is> members{};
  /// It has been asked to end, for the stop at the front of its mailbox.
  bool is_ending = false;
};

/// All the keyed actors of one behaviour. The set has an `actor_record` too, which takes no
/// messages. So it is stopped and watched as an actor is.
struct key_set {
  key_set_setup setup;
  actor_address address;
  /// The keys that have a record, and those among them that have a worker.
  std::set<actor_address> keys{};
  std::set<actor_address> live{};
  /// The keys that wait for a keeper, in order, and what they take of the host's memory. Those that
  /// a worker has called come first, because that worker may hold the slot that the others need.
  std::list<actor_address> awaited{};
  std::list<actor_address> waiting{};
  std::size_t waiting_bytes = 0;
  std::size_t most_waiting_bytes = 0;
  /// How many keepers are waiting for a slot or a process.
  std::size_t starting = 0;
  bool is_stopping = false;
  /// Set once it has been killed.
  std::optional<failure> kill_verdict{};
  /// Of the first key that did not end in good order when the set was stopped.
  std::optional<failure> failed_end{};

  std::list<actor_address>& line_for(const actor_terms& key) {
    return key.is_awaited ? awaited : waiting;
  }
};

/// About what the record of a key takes.
inline std::size_t weight_of_key(const actor_address& address) {
  return address.key ? 2048 + address.key->size() : 0;
}

/// A key has a record only while it has a message, a keeper or a worker.
struct key_record {
  std::shared_ptr<key_set> set;
  /// Its place in one of the set's lines, and its part of `waiting_bytes`.
  std::optional<std::list<actor_address>::iterator> place{};
  std::size_t counted_bytes = 0;
  std::optional<key_keeper_hooks> keeper{};
  /// It counts in the set's `starting`.
  bool is_starting = false;
  /// That signal has not begun yet.
  bool is_asked_to_give_way = false;
  /// How its last worker ended.
  std::optional<failure> verdict{};
  /// The messages that wait are to get this.
  std::optional<failure> start_failure{};
  /// The oldest message at the last start, and how many starts that message has seen.
  std::weak_ptr<routed_request> woken_for{};
  std::size_t starts = 0;
};

}  // namespace bulkhead::internal

#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "libcore/wire/routing.hpp"

// Cycles of waits are found by edge chasing. Whoever has waited a while sends a probe to the actor
// that it waits for, and each waiting actor passes the probe on. A probe that comes back to its
// first wait goes round a second time. It follows the way that replies take, so by then any reply
// that was under way has ended its wait, and the probe is dropped there.
namespace bulkhead::internal {

/// Whether a wait can be failed to break a cycle.
enum class may_fail : std::uint8_t { no, as_last_resort, yes };

struct probe_hop {
  /// Random. It names one wait, of one thread or coroutine.
  std::uint64_t wait = 0;
  internal::may_fail may_fail = may_fail::no;
  /// For people: who waits, in which method, and for what.
  std::string waiter{};
  std::string method{};
  std::string awaited{};
  /// The waiter's own thread waits, so the waiter begins no other message.
  bool blocks_waiter = false;

  static auto fields(auto& x) {
    return std::tie(x.wait, x.may_fail, x.waiter, x.method, x.awaited, x.blocks_waiter);
  }
};

struct deadlock_probe {
  /// Where the probe is going, and the direct link of the call that it follows, or else 0.
  actor_address target{};
  std::uint64_t link = 0;
  /// It goes back to the caller of a stream instead, whose sink the method waits for.
  bool is_for_sink = false;
  std::vector<probe_hop> path{};
  /// How many hops it has made since it came back to the first.
  std::uint64_t confirmed = 0;

  // About the latest wait for one of several actors that it has passed.
  enum class choice : std::uint8_t { none, last, one_of_more } chosen = choice::none;
  /// No wait has been visited since.
  bool is_newly_chosen = false;
  /// It goes to the next of the several actors among which `target` is one.
  bool is_for_next = false;
  /// Those actors are keys that hold all the slots.
  bool lacks_slot = false;

  static auto fields(auto& x) {
    return std::tie(x.target, x.link, x.is_for_sink, x.path, x.confirmed, x.chosen,
                    x.is_newly_chosen, x.is_for_next, x.lacks_slot);
  }
};

enum class probe_decision : std::uint8_t { drop, pass_on, pass_to_next, fail_this_wait };

/// The probe has reached a wait. Of all the probes in a cycle, only one ever fails a wait.
probe_decision visit(deadlock_probe& probe, probe_hop here);

/// For a wait that ends as soon as any of several actors is free, as for the members of a group.
/// That is a deadlock only if all of them are in the cycle, so the probe visits each in turn. If
/// one of them waits for another that the probe has visited, the probe goes on to the next. Returns
/// the position of the next one, or nothing if the probe is to be dropped.
std::optional<std::size_t> next_of_several(deadlock_probe& probe,
                                           const std::vector<std::string>& actors);

/// The verdict for the wait that `visit` has chosen.
failure deadlock_verdict(const deadlock_probe& probe);

}  // namespace bulkhead::internal

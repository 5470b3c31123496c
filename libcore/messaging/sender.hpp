#pragma once

#include <memory>
#include <string_view>

#include <bulkhead/detail/port.hpp>

#include "libcore/messaging/endpoint.hpp"

// An `actor_ref` is only an address. This finds the endpoint through which a thread reaches it.
namespace bulkhead::internal {

/// A worker or a runtime, which opens its endpoint when that is first needed. Thread-safe.
class endpoint_owner {
 public:
  /// The `actor_address::runtime` of the actors that it can reach.
  virtual std::uint32_t runtime_tag() const = 0;
  virtual result<std::shared_ptr<endpoint>> open_endpoint() = 0;
  /// It has started a timer or an actor, which must end with it.
  virtual void note_dependant() {}
  /// Commits the state that it has saved, if any. Nothing may leave the worker if that fails.
  virtual std::optional<failure> commit_state() { return std::nullopt; }

 protected:
  ~endpoint_owner() = default;
};

/// What the calling thread is doing, if it is a worker's own thread.
struct serving_scope {
  endpoint_owner* worker = nullptr;
  /// Null between calls.
  const detail::port* call = nullptr;
  std::string_view method{};

  static serving_scope& of_this_thread();
};

/// For the other threads of a worker process. Null to undo it.
void set_worker_of_process(endpoint_owner* worker);
/// For the host's threads, for as long as `runtime` lives.
void add_runtime(const std::shared_ptr<endpoint_owner>& runtime);
/// Null if that runtime has ended, or is another process's.
std::shared_ptr<endpoint_owner> find_runtime(std::uint32_t tag);

struct sender {
  std::shared_ptr<endpoint> through{};
  /// Null for the host.
  endpoint_owner* worker = nullptr;
  /// Set if this is the worker's own thread, whose waits can be part of a deadlock.
  const serving_scope* scope = nullptr;

  std::string_view method() const { return scope != nullptr ? scope->method : ""; }
  std::optional<failure> commit_state() const {
    return worker != nullptr ? worker->commit_state() : std::nullopt;
  }
};

/// Fills in `found`, or says why this thread cannot send to the address.
std::optional<failure> find_sender(const actor_address& to, sender& found);

}  // namespace bulkhead::internal

#pragma once

#include <typeindex>

#include "libcore/messaging/endpoint.hpp"

// An endpoint's requests about the names of actors.
namespace bulkhead::internal {

/// `type` is the class that the actor must have.
result<actor_address> find_named_actor(endpoint& through, std::string_view name,
                                       std::type_index type);

/// Keeps a name free for the child that a worker is about to spawn. The child may start on a node,
/// and the host, which knows all the names, hears of it only then.
class name_reservation {
 public:
  /// Waits for the host's answer.
  name_reservation(std::shared_ptr<endpoint> through, std::string_view name);
  name_reservation(const name_reservation&) = delete;
  name_reservation& operator=(const name_reservation&) = delete;
  /// Frees the name, unless the child has it by now.
  ~name_reservation();

  std::optional<failure> refusal() const;

 private:
  const std::shared_ptr<endpoint> through_;
  const call_ptr call_ = std::make_shared<open_call>(open_call{.purpose = purpose::reserve_name});
};

}  // namespace bulkhead::internal

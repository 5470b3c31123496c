#include "actors/embed/intake.hpp"

namespace bulkhead::internal {
namespace {

result<std::shared_ptr<const detail::method_entry>> find_method(const target& wanted,
                                                                const detail::entry& behaviour) {
  const auto& [method, wanted_signature] = wanted.methods.front();
  const auto found = std::ranges::find(behaviour.methods, method, &detail::method_entry::name);
  if (wanted.name != behaviour.name) {
    return invalid_request("the actor's behaviour is '" + behaviour.name + "', but '" + method +
                           "' is a method of '" + wanted.name + "'; call another actor");
  }
  const auto differs = [](const std::string& name, const std::string& here,
                          const std::string& there) {
    return failure{failure_kind::version_mismatch,
                   "'" + name + "' is " + here + " where the actor is but " + there +
                       " in the caller; build both programs from the same declarations"};
  };
  if (wanted.version != behaviour.version) {
    return differs(behaviour.name, "version '" + behaviour.version + "'",
                   "version '" + wanted.version + "'");
  }
  const auto signature = found == behaviour.methods.end() ? "missing" : (*found)->signature;
  if (found == behaviour.methods.end() || signature != wanted_signature) {
    return differs(method, signature, wanted_signature);
  }
  return *found;
}

}  // namespace

std::shared_ptr<pending_call> intake::accept(caf::abstract_actor& self, caf::mailbox_element& mail,
                                             const caf::message& content) const {
  auto call = call_in(content);
  if (!call) {
    const auto frames = packed_frames::in(content);
    call = frames ? accept_remote_call(self, mail, *frames) : accept_request(self, mail, content);
  }
  if (!call || call->method) return call;

  // Another program has named the method.
  auto found = find_method(call->wanted, *behaviour);
  if (!found) {
    call->finish(std::move(found.error()));
    return nullptr;
  }
  call->method = std::move(*found);
  return call;
}

}  // namespace bulkhead::internal

#include "libcore/messaging/names.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/messaging/dispatch.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {

result<actor_address> find_named_actor(endpoint& through, std::string_view name,
                                       std::type_index type) {
  if (auto mistake = check_name(name)) return std::move(*mistake);
  auto answer = ask_router(through, purpose::find, {}, name);
  auto found = detail::decode_reply<actor_address>(answer, own_limits);
  // If this program does not know the behaviour, each message checks its method instead.
  const auto behaviour = found ? find_behaviour(found->behaviour) : nullptr;
  if (!behaviour || behaviour->type == type) return found;
  return invalid_request("the actor '" + std::string{name} + "' has the behaviour '" +
                         behaviour->name + "'; ask for an actor_ref of that behaviour's class");
}

name_reservation::name_reservation(std::shared_ptr<endpoint> through, std::string_view name)
    : through_{std::move(through)} {
  message_header header{.purpose = purpose::reserve_name};
  through_->begin(call_, header, name, true);
  through_->await_acceptance(call_);
}

name_reservation::~name_reservation() {
  through_->withdraw(*call_, cancelled());
  through_->await(call_);
}

std::optional<failure> name_reservation::refusal() const {
  const bool is_over = through_->await(call_, {});
  return is_over && !call_->answer ? std::optional{call_->answer.error()} : std::nullopt;
}

}  // namespace bulkhead::internal

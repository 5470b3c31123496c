#include "actors/embed/plain_request.hpp"

#include <map>

#include <bulkhead/detail/caf_work.hpp>

#include "actors/base/mail.hpp"
#include "actors/embed/plain_arguments.hpp"

namespace bulkhead {
namespace {

struct conversion_table {
  template <class... Types>
  static std::map<std::type_index, detail::message_conversion> of() {
    return {detail::conversion_for<Types>()...};
  }

  internal::mutex mutex;
  std::map<std::type_index, detail::message_conversion> known =
      of<bool, std::int8_t, std::int16_t, std::int32_t, std::int64_t, std::uint8_t, std::uint16_t,
         std::uint32_t, std::uint64_t, float, double, std::string>();
};

conversion_table& conversions() {
  static conversion_table table;
  return table;
}

std::optional<detail::message_conversion> conversion_of(std::type_index type) {
  if (type == typeid(void)) {
    return detail::message_conversion{
        [](const caf::message& request,
           const detail::message_limits&) -> std::optional<result<detail::payload>> {
          return request.size() == 1 ? std::optional{result<detail::payload>{}} : std::nullopt;
        },
        [](result<std::string>& reply, const detail::message_limits&) -> result<caf::message> {
          if (!reply) return std::move(reply.error());
          return caf::message{};
        }};
  }
  const internal::scoped_lock lock{conversions().mutex};
  const auto found = conversions().known.find(type);
  return found == conversions().known.end() ? std::nullopt : std::optional{found->second};
}

/// Unlike CAF's response promise, it can be kept from any thread and after the actor has ended.
struct return_address {
  caf::strong_actor_ptr sender;
  caf::message_id id;
  caf::strong_actor_ptr responder;

  void respond(result<caf::message> answer) const {
    // An error that nobody asked for would end its receiver.
    if (!id.is_request() && (!answer || answer->empty())) return;
    internal::send_mail(sender,
                        answer ? *answer : caf::make_message(internal::reason_of(answer.error())),
                        id.response_id(), responder);
  }
};

failure no_such_method(const detail::entry& behaviour, const caf::message& content) {
  std::string known;
  for (const auto& method : behaviour.methods) {
    known += (known.empty() ? "" : ", ") + method->name + ' ' + method->signature;
  }
  return internal::invalid_request(
      "the behaviour '" + behaviour.name + "' has no method for the message " +
      caf::to_string(content).substr(0, 200) +
      "; send a method's name as a std::string, then its argument. It has: " + known);
}

result<std::shared_ptr<internal::pending_call>> ticket_for(const caf::message& content,
                                                           const detail::entry& behaviour,
                                                           const detail::message_limits& limits,
                                                           const return_address& caller) {
  const bool is_named = !content.empty() && content.match_element<std::string>(0);
  const auto method = std::ranges::find(behaviour.methods,
                                        is_named ? content.get_as<std::string>(0) : std::string{},
                                        &detail::method_entry::name);
  if (!is_named || method == behaviour.methods.end()) return no_such_method(behaviour, content);
  const auto in = internal::encoder_for((*method)->types, conversion_of);
  const auto out = conversion_of((*method)->types.result);
  if (!in || !out || (*method)->types.streams) {
    return internal::invalid_request(
        "'" + (*method)->name + "' cannot be reached by a plain request; use bulkhead::call or " +
        "bulkhead::stream, or list its types in bulkhead::configure<...>");
  }
  auto argument = in(content, limits);
  if (!argument) return no_such_method(behaviour, content);

  auto ticket = std::make_shared<internal::pending_call>();
  ticket->method = *method;
  ticket->set_argument([encoded = std::move(*argument)](const auto&) -> result<detail::payload> {
    if (!encoded) return encoded.error();
    return detail::payload{.borrowed = encoded->bytes()};
  });
  ticket->on_delivery = [caller, convert = out->to_response](internal::pending_call& done) {
    auto events = done.take();
    if (events.reply) caller.respond(convert(*events.reply, events.limits));
  };
  return ticket;
}

}  // namespace

void detail::add_conversion(const std::pair<std::type_index, message_conversion>& conversion) {
  const internal::scoped_lock lock{conversions().mutex};
  conversions().known.insert(conversion);
}

namespace internal {

std::shared_ptr<call_claim> claim_request(caf::abstract_actor& self, caf::mailbox_element& mail,
                                          const caf::message& content,
                                          const detail::entry& behaviour,
                                          const detail::message_limits& limits) {
  const return_address caller{mail.sender, mail.mid, self.ctrl()};
  mail.mid.mark_as_answered();
  auto ticket = ticket_for(content, behaviour, limits, caller);
  if (!ticket) {
    caller.respond(std::move(ticket.error()));
    return nullptr;
  }
  (*ticket)->caller = mail.sender ? mail.sender->id() : 0;
  (*ticket)->is_plain_request = true;
  return std::make_shared<call_claim>(std::move(*ticket));
}

void refuse_mail(caf::mailbox_element& mail, const caf::strong_actor_ptr& as, const failure& why) {
  if (mail.content().match_elements<call_envelope>()) {
    mail.content().get_as<call_envelope>(0).claim->ticket().finish(why);
  } else {
    return_address{mail.sender, mail.mid, as}.respond(why);
  }
}

}  // namespace internal
}  // namespace bulkhead

// Plain CAF requests to a worker: their arguments, and their responses.

#include <map>

#include <bulkhead/detail/caf_work.hpp>

#include "actors/base/mail.hpp"
#include "actors/embed/intake.hpp"

namespace bulkhead::internal {
namespace {

/// The types that a plain request can carry.
struct conversion_table {
  template <class... Types>
  static std::map<std::type_index, detail::message_conversion> of() {
    return {detail::conversion_for<Types>()...};
  }

  std::map<std::type_index, detail::message_conversion> known =
      of<bool, std::int8_t, std::int16_t, std::int32_t, std::int64_t, std::uint8_t, std::uint16_t,
         std::uint32_t, std::uint64_t, float, double, std::string>();
};

guarded<conversion_table>& conversions() {
  static guarded<conversion_table> table;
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
  return conversions().with([&](const conversion_table& table) {
    const auto found = table.known.find(type);
    return found == table.known.end() ? std::nullopt : std::optional{found->second};
  });
}

/// Encodes what follows the method's name in a request; nothing if that has other types. Each of
/// the method's parameters must have a conversion.
std::optional<result<detail::payload>> encode_request(const detail::native_types& types,
                                                      const caf::message& request,
                                                      const detail::message_limits& limits) {
  const auto count = types.parameters.size();
  if (count <= 1) return conversion_of(types.argument)->from_request(request, limits);
  if (request.size() != 1 + count) return std::nullopt;
  detail::payload tuple;
  detail::writer out{tuple.owned, limits};
  try {
    for (std::size_t at = 0; at < count; ++at) {
      const auto append = conversion_of(types.parameters[at])->append_element;
      if (!append(request, 1 + at, out)) return std::nullopt;
    }
  } catch (const std::exception& error) {
    return detail::unsendable_argument(error);
  }
  return tuple;
}

bool takes_plain_arguments(const detail::native_types& types) {
  if (types.parameters.size() <= 1) return conversion_of(types.argument).has_value();
  return std::ranges::all_of(types.parameters,
                             [](std::type_index type) { return conversion_of(type).has_value(); });
}

/// Unlike CAF's response promise, it can be used from any thread and after the actor has ended.
struct return_address {
  caf::strong_actor_ptr sender;
  caf::message_id id;
  caf::strong_actor_ptr responder;

  void respond(result<caf::message> answer) const {
    // An error that nobody asked for would end its receiver.
    if (!id.is_request() && (!answer || answer->empty())) return;
    send_mail(sender, answer ? *answer : caf::make_message(reason_of(answer.error())),
              id.response_id(), responder);
  }
};

failure no_such_method(const detail::entry& behaviour, const caf::message& content) {
  std::string known;
  for (const auto& method : behaviour.methods) {
    known += (known.empty() ? "" : ", ") + method->name + ' ' + method->signature;
  }
  return invalid_request(
      "the behaviour '" + behaviour.name + "' has no method for the message " +
      caf::to_string(content).substr(0, 200) +
      "; send a method's name as a std::string, then its argument. It has: " + known);
}

}  // namespace

std::shared_ptr<pending_call> intake::accept_request(caf::abstract_actor& self,
                                                     caf::mailbox_element& mail,
                                                     const caf::message& content) const {
  const return_address caller{mail.sender, mail.mid, self.ctrl()};
  mail.mid.mark_as_answered();
  const auto refuse = [&](failure why) {
    caller.respond(std::move(why));
    return nullptr;
  };
  const bool is_named = !content.empty() && content.match_element<std::string>(0);
  const auto& methods = behaviour->methods;
  const auto method = is_named ? std::ranges::find(methods, content.get_as<std::string>(0),
                                                   &detail::method_entry::name)
                               : methods.end();
  if (method == methods.end()) return refuse(no_such_method(*behaviour, content));
  const auto& types = (*method)->types;
  if (auto mistake = check_plain(**method)) return refuse(std::move(*mistake));
  const auto out = conversion_of(types.result);
  auto argument = encode_request(types, content, limits);
  if (!argument) return refuse(no_such_method(*behaviour, content));

  const auto call = std::make_shared<pending_call>();
  call->method = *method;
  call->caller = mail.sender ? mail.sender->id() : 0;
  call->may_block_caller = true;
  call->set_argument([encoded = std::move(*argument)](const auto&) -> result<detail::payload> {
    if (!encoded) return encoded.error();
    return detail::payload{.borrowed = encoded->bytes()};
  });
  call->on_delivery = [caller, convert = out->to_response](pending_call& done) {
    auto events = done.take();
    if (events.reply) caller.respond(convert(*events.reply, events.limits));
  };
  return answer_on_drop(call);
}

std::optional<failure> check_plain(const detail::method_entry& method) {
  const auto& types = method.types;
  if (takes_plain_arguments(types) && conversion_of(types.result) && !types.streams) return {};
  return invalid_request("'" + method.name +
                         "' cannot be reached by a plain request; use bulkhead::call or " +
                         "bulkhead::stream, or list its types in bulkhead::configure<...>");
}

caf::message as_plain_request(const detail::method_entry& method, std::string& argument,
                              const detail::message_limits& limits) {
  if (method.types.argument == typeid(std::string)) {
    return caf::make_message(method.name, std::move(argument));
  }
  caf::message_builder request;
  request.append(method.name);
  detail::reader in{argument, limits};
  for (const auto type : method.types.parameters) conversion_of(type)->read_element(in, request);
  return request.to_message();
}

result<std::string> from_plain_response(const detail::method_entry& method,
                                        const caf::message& response,
                                        const detail::message_limits& limits) {
  if (response.match_elements<caf::error>()) {
    return explain_exit(response.get_as<caf::error>(0), failure_kind::task_error,
                        "the CAF actor answered with an error");
  }
  const auto type = method.types.result;
  if (type == typeid(void)) return std::string{};
  if (type == typeid(std::string) && response.match_elements<std::string>()) {
    return response.get_as<std::string>(0);
  }
  std::string encoded;
  try {
    detail::writer out{encoded, limits};
    if (response.size() == 1 && conversion_of(type)->append_element(response, 0, out))
      return encoded;
  } catch (const detail::codec_error& error) {
    return detail::unreadable_reply(error);
  }
  return task_error("the CAF actor answered '" + method.name + "' with " +
                    caf::to_string(response).substr(0, 200) + "; have it return the method's type");
}

void refuse_mail(caf::mailbox_element& mail, const caf::strong_actor_ptr& as, const failure& why) {
  if (const auto call = call_in(mail.content())) return call->finish(why);
  return_address{mail.sender, mail.mid, as}.respond(why);
}

}  // namespace bulkhead::internal

namespace bulkhead::detail {

void add_conversion(const std::pair<std::type_index, message_conversion>& conversion) {
  internal::conversions().with([&](auto& table) { table.known.insert(conversion); });
}

}  // namespace bulkhead::detail
